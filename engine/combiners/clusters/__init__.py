"""Sequential clusters, weighed by the M-Filter or a bootstrap filter."""
