"""An audit of whole studies, drawn at random. docs/validity.md has its method and its results.

| to add | write | and list it in |
|---|---|---|
| a kind of study | a function from `Dice` to a `Case`, in a file of `kinds/` | `generator.KINDS` |
| a feature | a function that changes a `Case` in place | `generator.FEATURES` |
| a value of an option | an entry where the option is picked | |
| an exact check | a function that yields a sentence for each fault | `exact.CHECKS` |

A kind that is no plain GLM subclasses `Case`, and overrides how its responses are drawn, how its
model is built, what statsmodels says of it, and the `yardstick` that its power is set beside. Every
choice has a name and a random stream of its own, so an addition changes only the studies that draw
it.
"""
