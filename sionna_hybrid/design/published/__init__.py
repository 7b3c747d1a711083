"""Published methods that work on the channel, a file for each.

`solve(a, problem)` takes `a` `[batch, K, Nr, Nt]`, the channel over unit noise at full power.
K is 1 unless the method is for bands.
"""
