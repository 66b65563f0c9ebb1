"""Bass's construction as a Markov chain: a martingale with given laws, driven by NIG jumps.

X = price / forward lives on fixed `nodes`. Each node has a position in the driver's space, and a
cell there. A step adds a draw of the driver to its node's position, and ends at the node in whose
cell that lands. Positions and cells are a step's *maps*. `step` finds them by Newton's method, so
that every node keeps its mean and every option struck at a node gains what the model says.

`jumps` tabulates the driver, and `targets` turns option prices into those gains. A step's *flows*
are the chances of crossing each boundary between nodes, negative for a fall; they are all that the
contracts see. `induction` carries values back through them, by the rules that `knocks`, `exercise`,
`memory` and `variance` have for each contract.
"""
