"""From cells to series: what each column means, and what the series are called."""
