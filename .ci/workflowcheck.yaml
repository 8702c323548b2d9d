# These are deterministic: they sort map keys, and their only goroutines and locks are those of the runtime and of caches.
decls:
  encoding/json.Marshal: false
  encoding/json.Unmarshal: false
  (*encoding/json.Encoder).Encode: false
  (*encoding/json.Decoder).Decode: false
  errors.As: false
  fmt.Errorf: false
  fmt.Fprintf: false
  fmt.Sprint: false
  fmt.Sprintf: false
  # These range over a map only to fill another.
  github.com/kedgeworks/kedge/internal/extract.markedPart: false
  (github.com/kedgeworks/kedge/internal/extract.Part).whole: false
