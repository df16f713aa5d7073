"""import-linter holds the layers. This holds what it cannot say: that there is no import cycle anywhere."""

import graphlib

import pytest


def test_no_module_imports_itself_through_others():
    graph = pytest.importorskip("grimp").build_graph("v2i_gym", "v2i_agents", "v2i_train", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(graph.modules) > 100
