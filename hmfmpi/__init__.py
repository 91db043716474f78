"""The Hamiltonian Mean Field model: states and their theory, simulations of them, and campaigns of many simulations.

The names in `__init__.pyi` are the whole public interface. Each is imported when it is first used, since every rank
pays for imports.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
