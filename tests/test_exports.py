import pkgutil

import bayescoda as bc


def test_no_submodule_can_shadow_a_function():
    """Importing a submodule binds its name in the package, over any export of that name."""
    submodules = {found.name for found in pkgutil.iter_modules(bc.__path__)}
    assert submodules & set(bc.__all__) == {"baselines", "examples"}
