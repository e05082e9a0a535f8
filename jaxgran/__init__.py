"""A differentiable model of granular gases: from temperature ratios to restitution coefficients.

Importing it sets no JAX option, creates no array and starts no backend. `__init__.pyi` lists the
public names, and each loads when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
