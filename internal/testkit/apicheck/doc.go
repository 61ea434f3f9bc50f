// Package apicheck has no code but a test, which compares what the five public
// packages export with the listing in api.txt.
package apicheck
