"""`nigjax check`: whether this installation's device gives right results, and how quickly.

`system` describes the machine and its devices. `trials` compares results with the bundled
`references`, and `speed` times a large batch.
"""
