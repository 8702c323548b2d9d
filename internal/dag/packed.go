package dag

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
)

// MaxPackedBytes keeps a packed shape well within Temporal's limit on a payload.
const MaxPackedBytes = 1 << 20

// Packed is a Shape that is compressed in JSON, to pass through Temporal.
type Packed struct{ Shape }

// MarshalJSON implements json.Marshaler.
func (p Packed) MarshalJSON() ([]byte, error) {
	var packed bytes.Buffer
	zipped := gzip.NewWriter(&packed)
	if err := errors.Join(json.NewEncoder(zipped).Encode(p.Shape), zipped.Close()); err != nil {
		return nil, err
	}
	return json.Marshal(packed.Bytes())
}

// UnmarshalJSON implements json.Unmarshaler.
func (p *Packed) UnmarshalJSON(data []byte) error {
	var packed []byte
	if err := json.Unmarshal(data, &packed); err != nil {
		return err
	}
	zipped, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return err
	}
	return json.NewDecoder(zipped).Decode(&p.Shape)
}
