// Package capped collects a program's output without letting it fill memory.
package capped

// Buffer keeps the first Limit bytes that are written to it. No write fails,
// so the writer runs on to its end.
type Buffer struct {
	Limit int
	Kept  []byte
	// Cut reports whether anything was left out.
	Cut bool
}

func (b *Buffer) Write(p []byte) (int, error) {
	keep := min(len(p), b.Limit-len(b.Kept))
	b.Kept, b.Cut = append(b.Kept, p[:keep]...), b.Cut || keep < len(p)
	return len(p), nil
}
