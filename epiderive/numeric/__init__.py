"""Numbers from the symbolic expressions: solving, verifying, fitting, estimating, forecasting."""

# glibc keeps only as much free memory as twice the largest block that it has seen freed. Until it has seen a large
# one, every batch of arrays is paged in afresh, which takes a quarter of a new worker's time. So free one now.
bytes(2**24)
