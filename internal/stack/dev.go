package stack

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"net"
	"os"
	"time"

	"github.com/gofrs/flock"

	"github.com/kedgeworks/kedge/internal/atomicfile"
	"github.com/kedgeworks/kedge/internal/diag"
	"github.com/kedgeworks/kedge/internal/freeport"
	"github.com/kedgeworks/kedge/internal/settings"
	"github.com/kedgeworks/kedge/schemas"
)

// EndpointsFile is written in the data dir once `kedge dev` is ready.
const EndpointsFile = "endpoints.json"

// DefaultAPIAddress is where the API listens unless told otherwise.
const DefaultAPIAddress = "127.0.0.1:8443"

// Endpoints are the addresses of `kedge dev`, each as host:port.
type Endpoints struct {
	Temporal     string `json:"temporal"`
	TemporalHTTP string `json:"temporal_http"`
	UI           string `json:"ui"`
	NATS         string `json:"nats"`
	API          string `json:"api"`
	Health       string `json:"health"`
}

// Dev is the hold that `kedge dev` has on a data dir.
type Dev struct {
	Endpoints
	config *settings.Settings
	lock   *flock.Flock
}

// ClaimDev takes the data dir for `kedge dev`, and chooses its addresses.
// Random ones are those of the last run where they are still free, so that
// agents, peers and workers find it again after a restart.
func ClaimDev(ctx context.Context, config *settings.Settings, randomPorts bool) (*Dev, error) {
	if err := makeRunDir(config.DataDir, config.Path("run")); err != nil {
		return nil, err
	}
	d := &Dev{config: config, lock: flock.New(devLockFile(config))}
	trying, giveUp := context.WithTimeout(ctx, 2*time.Second) // others hold it for a moment, to look
	defer giveUp()
	if _, err := d.lock.TryLockContext(trying, standByEvery/5); errors.Is(err, context.DeadlineExceeded) {
		return nil, diag.Pos{Path: config.DataDir}.Errorf("dev_already_running", "`kedge dev` already runs on this data dir").
			WithRemedy("use that one (see %s there), or give this one another --data-dir", EndpointsFile)
	} else if err != nil {
		return nil, err
	}
	if err := os.Remove(config.Path(EndpointsFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	d.Endpoints = Endpoints{
		Temporal: "127.0.0.1:7233", TemporalHTTP: "127.0.0.1:7243", UI: "127.0.0.1:8233", NATS: "127.0.0.1:4222", API: DefaultAPIAddress,
	}
	if randomPorts {
		if err := d.chooseRandomPorts(); err != nil {
			return nil, err
		}
	}
	d.API = cmp.Or(config.Bind, d.API)
	return d, nil
}

func (d *Dev) chooseRandomPorts() (err error) {
	d.Endpoints = Endpoints{}
	if last, err := os.ReadFile(d.lastEndpointsFile()); err == nil {
		_ = json.Unmarshal(last, &d.Endpoints) // what cannot be read is chosen anew
	}
	for _, address := range []*string{&d.Temporal, &d.TemporalHTTP, &d.UI, &d.NATS, &d.API} {
		if host, _, _ := net.SplitHostPort(*address); host == freeport.Loopback && freeport.Check(*address) == nil {
			_ = freeport.Reserve(*address) // whoever restarts this process may hold it already
		} else if *address, err = freeport.Address(); err != nil {
			return err
		}
	}
	return nil
}

// Announce writes the endpoints, which tells others that the stack is ready.
func (d *Dev) Announce(s *Stack, running Running) error {
	freeport.ReleaseAll()
	d.API, d.Health = running.Addresses()
	if s.Settings.NATSURL != "" {
		d.NATS = s.Streams.NATS.ConnectedAddr()
	}
	if s.outsideTemporal != "" {
		d.Temporal, d.TemporalHTTP, d.UI = s.outsideTemporal, "", ""
	}
	content := append(schemas.MustJSON(d.Endpoints), '\n')
	return errors.Join(atomicfile.Write(d.lastEndpointsFile(), content, 0o600), atomicfile.Write(d.config.Path(EndpointsFile), content, 0o644))
}

// Release gives the data dir up.
func (d *Dev) Release() {
	_ = os.Remove(d.config.Path(EndpointsFile)) // missing if it never got ready
	_ = d.lock.Unlock()
}

func (d *Dev) lastEndpointsFile() string { return d.config.Path("run", "last-endpoints.json") }

func devLockFile(config *settings.Settings) string { return config.Path("run", "dev.lock") }

// DevIsRunning reports whether `kedge dev` holds the data dir.
func (s *Stack) DevIsRunning() bool { return isLocked(devLockFile(s.Settings)) }
