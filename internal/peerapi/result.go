package peerapi

import (
	"context"
	"net/http"

	"github.com/kedgeworks/kedge/internal/federation"
	"github.com/kedgeworks/kedge/schemas"
)

func (s *Server) result(ctx context.Context, caller federation.Config, request schemas.ResultRequest, w http.ResponseWriter) error {
	run, err := s.sent(ctx, caller, request.HandoffRef)
	if err != nil {
		return err
	}
	if run.Execution != request.URN.Execution {
		return notSent(run.ID)
	}
	content, err := s.Results.Fetch(ctx, request.URN)
	if err != nil {
		return err
	}
	defer content.Close()
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set(schemas.ResultFormatHeader, string(content.Result.Format))
	if err := content.WriteOriginal(w); err != nil {
		panic(http.ErrAbortHandler) // so that the caller does not take a part for the whole
	}
	return nil
}
