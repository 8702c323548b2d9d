package wal

// UnderAny is Under for every execution and the owners at once. It lets an
// owner read its own chains and its executions' in one order.
func UnderAny(name string) Filter { return Filter{"*." + encodeName(name) + ".>"} }
