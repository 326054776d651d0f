// Package bench measures the built binary through S3. `make bench` runs it; the
// benchmarks report their figures, and fail only on a wrong answer.
package bench
