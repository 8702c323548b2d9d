package stack

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/operatorservice/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/api/workflowservice/v1"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/schemas"
)

// namespacePatience outlasts the caches in which Temporal's services keep namespaces.
const namespacePatience = 90 * time.Second

// DeclareNamespace creates the Temporal namespace and its search attributes
// where they are missing, names them, and returns once workflows can use them.
func (s *Stack) DeclareNamespace(ctx context.Context, retention time.Duration) ([]string, error) {
	if err := s.ensureNamespace(ctx, retention); err != nil {
		return nil, diag.Errorf("namespace_unavailable", "cannot set up the Temporal namespace %s: %v", s.Namespace, err).
			WithRemedy("have Temporal's operator create it, or run this with credentials that may")
	}
	_, err := patiently(ctx, namespacePatience, isStaleNamespace, func() (struct{}, error) { return struct{}{}, s.ensureSearchAttributes(ctx) })
	if err != nil {
		return nil, diag.Errorf("search_attributes_missing", "cannot add search attributes to the namespace %s: %v", s.Namespace, err).
			WithRemedy("have Temporal's operator add %s, each of type Keyword", strings.Join(schemas.SearchAttributeNames(), ", "))
	}
	declared := []string{"namespace " + s.Namespace}
	for _, name := range schemas.SearchAttributeNames() {
		declared = append(declared, "search attribute "+name)
	}
	return declared, nil
}

func (s *Stack) ensureNamespace(ctx context.Context, retention time.Duration) error {
	service := s.Temporal.WorkflowService()
	_, err := service.DescribeNamespace(ctx, &workflowservice.DescribeNamespaceRequest{Namespace: s.Namespace})
	if errors.As(err, new(*serviceerror.NamespaceNotFound)) {
		_, err = service.RegisterNamespace(ctx, &workflowservice.RegisterNamespaceRequest{
			Namespace: s.Namespace, Description: "Kedge's workflows", WorkflowExecutionRetentionPeriod: durationpb.New(retention),
		})
	}
	if errors.As(err, new(*serviceerror.NamespaceAlreadyExists)) {
		return nil
	}
	return err
}

// ensureSearchAttributes tries them first, since a hosted Temporal lets nobody list or add them by this API.
func (s *Stack) ensureSearchAttributes(ctx context.Context) error {
	if err := s.TrySearchAttributes(ctx); !errors.As(err, new(*serviceerror.InvalidArgument)) {
		return err
	}
	operator := s.Temporal.OperatorService()
	listed, err := operator.ListSearchAttributes(ctx, &operatorservice.ListSearchAttributesRequest{Namespace: s.Namespace})
	if err != nil {
		return err
	}
	missing := map[string]enums.IndexedValueType{}
	for _, name := range schemas.SearchAttributeNames() {
		if _, exists := listed.GetCustomAttributes()[name]; !exists {
			missing[name] = enums.INDEXED_VALUE_TYPE_KEYWORD
		}
	}
	if len(missing) > 0 {
		if _, err := operator.AddSearchAttributes(ctx, &operatorservice.AddSearchAttributesRequest{Namespace: s.Namespace, SearchAttributes: missing}); err != nil {
			return err
		}
	}
	return s.TrySearchAttributes(ctx)
}

// TrySearchAttributes searches by all of Kedge's attributes, which fails if the namespace lacks one.
func (s *Stack) TrySearchAttributes(ctx context.Context) error {
	terms := slices.Clone(schemas.SearchAttributeNames())
	for i := range terms {
		terms[i] += " = 'none'"
	}
	_, err := s.Temporal.CountWorkflow(ctx, &workflowservice.CountWorkflowExecutionsRequest{Namespace: s.Namespace, Query: strings.Join(terms, " AND ")})
	return err
}

func isStaleNamespace(err error) bool {
	return errors.As(err, new(*serviceerror.NamespaceNotFound)) || errors.As(err, new(*serviceerror.AlreadyExists)) ||
		errors.As(err, new(*serviceerror.InvalidArgument)) && strings.Contains(err.Error(), "invalid query") ||
		errors.As(err, new(*serviceerror.Unavailable)) || errors.As(err, new(*serviceerror.ResourceExhausted))
}
