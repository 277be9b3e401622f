import numpy as np
import onnx
import pytest

from icnlm_ros.training.network.adoption.conversion import obstacles
from icnlm_ros.training.network.export import export
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.recipes import RECIPES


@pytest.mark.parametrize("name", RECIPES)
def test_an_exported_graph_works_out_no_shape(name):
    recipe = RECIPES[name]
    network = PilotNet(recipe)
    offset_weights = np.ones((network.hidden[1][1].in_features, 1)) if recipe.both_ways else None
    images = np.random.default_rng(0).integers(0, 256, (1, recipe.height, recipe.width, 3), "u1")
    graph, probes = export(network, images, offset_weights)
    model = onnx.shape_inference.infer_shapes(onnx.load_from_string(graph), strict_mode=True)
    computed = [each.type.tensor_type for each in (*model.graph.value_info, *model.graph.output)]
    assert {each.elem_type for each in computed} == {onnx.TensorProto.FLOAT}
    assert all(axis.dim_value for each in computed for axis in each.shape.dim)
    assert obstacles.warnings(model) == []
    assert ("offset" in probes) == recipe.both_ways
