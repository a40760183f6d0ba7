"""The clear background: the part of a field where there is no object.

It is found in one way, in `robust`: pixels vote for the commonest value, and a surface is fitted
through those that agree. `plane` does that on wrapped phase, for --flatten and --refine, and gives
up unless the background is nearly flat. `bowed` does it on unwrapped phase and attenuation, for
`measure`, and follows a curved one. The other modules use what those two find.
"""
