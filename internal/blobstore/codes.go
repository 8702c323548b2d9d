package blobstore

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"

	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"gocloud.dev/gcerrors"
	"google.golang.org/api/googleapi"
)

// codeOf is gcerrors.Code, with a driver's NotFound checked against the server's answer.
func codeOf(err error) gcerrors.ErrorCode {
	if code := gcerrors.Code(err); code != gcerrors.NotFound {
		return code
	}
	return recode(err)
}

// recode says what a driver's NotFound really is. The drivers also say it of a
// 403 (GCS), of a failed name look-up (Azure), and of any error whose text holds
// "301", as a request's id or a key may (S3).
func recode(err error) gcerrors.ErrorCode {
	status := http.StatusNotFound
	if answer, ok := errors.AsType[*smithyhttp.ResponseError](err); ok {
		status = answer.HTTPStatusCode()
	} else if answer, ok := errors.AsType[*googleapi.Error](err); ok {
		status = answer.Code
	} else if errors.As(err, new(*smithy.OperationError)) || errors.As(err, new(net.Error)) {
		return gcerrors.Unknown
	}
	switch status {
	case http.StatusNotFound, http.StatusMovedPermanently: // S3 redirects where the bucket is in another region
		return gcerrors.NotFound
	case http.StatusForbidden:
		return gcerrors.PermissionDenied
	case http.StatusPreconditionFailed:
		return gcerrors.FailedPrecondition
	}
	return gcerrors.Unknown
}

// explainCloud marks the errors that trying again will not mend. Its NotFound must not be an object's.
func explainCloud(err error) error {
	switch codeOf(err) {
	case gcerrors.NotFound:
		return fmt.Errorf("%w: %w", ErrNoBucket, err)
	case gcerrors.PermissionDenied:
		return fmt.Errorf("%w: %w", fs.ErrPermission, err)
	default:
		return err
	}
}
