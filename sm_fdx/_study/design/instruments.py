"""What a model with an instrument must satisfy."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._glm.families import Family
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.matrix import Design


def check_instruments(design: Design, families: list[Family]) -> None:
    """Refuse other families than the linear one, and instruments that add nothing."""
    instruments = design.instruments
    assert instruments is not None
    if others := [f"{f.name} with the {f.link_name} link" for f in families if not f.linear]:
        raise ValueError(
            f"an instrument needs the Gaussian family with the identity link; got {others[0]}"
        )
    if not instruments.names:
        raise ValueError("the instrument has one level on the rows in use")
    shared = (design.columns == design.columns[:1]).all(axis=(0, 2))
    shared[instruments.endogenous] = False
    ones = np.ones((1, design.columns.shape[2]))
    basis = Basis.of(design.columns[:1, shared], ones, absorbed_levels(design))
    idle = ~basis.complement(instruments.columns)[0][0].any(axis=1)
    if idle.any():
        raise ValueError(
            f"the instrument {name_some([instruments.names[j] for j in np.flatnonzero(idle)])} is "
            "constant, or collinear with the covariates, the absorbed factors or other instruments"
        )
