package federation

import (
	"errors"
	"fmt"
	"strings"

	"github.com/kedgeworks/kedge/internal/job"
	"github.com/kedgeworks/kedge/schemas"
)

func (c Config) check() error {
	if err := job.CheckName("peer name", c.Name); err != nil {
		return err
	}
	if strings.EqualFold(c.Name, schemas.LocalCluster) {
		return fmt.Errorf("%q is what a cluster calls itself: choose another name", c.Name)
	}
	if c.Card.Address == "" && len(c.Submitters) == 0 {
		return errors.New("the peer would have no use: give --address to send it jobs, or --allow-submitter to take its jobs")
	}
	for _, pattern := range c.Submitters {
		if pattern != "*" && job.CheckName("", strings.TrimPrefix(pattern, "*@")) != nil {
			return fmt.Errorf("allowed submitter %q must be a user's name, *@domain or *", pattern)
		}
	}
	return nil
}
