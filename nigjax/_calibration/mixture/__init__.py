"""The fit of a mixture: penalised least squares, by Levenberg and Marquardt's method.

Each expiry has a row of `coordinates`, tied to its neighbours', so the Hessian is `tridiagonal`.
The loss is in `objective`: the `quotes`, each expiry's tempered (its spreads are widened to the
noise that it shows); `spikes`, which are components with too narrow a peak; and `walls`, which are
penalties for the constraint against calendar arbitrage. `tiles` are blocks of 32 strikes, on which
options and their derivatives are computed. `local` is the model of the loss from which the
`optimizer` steps, by an active set of walls. `solve` runs rounds of steps. After each it searches
for arbitrage, and repairs a wall that failed: it adds points there, and makes the wall stiffer.
`sensitivity` carries a book's slopes back to the quotes.

The same code takes JAX's arrays, for `calibrate_arrays`, or NumPy's; see `_kernels/stepwise.py`.
"""
