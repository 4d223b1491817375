"""braindecode's best known models, trained on real EEG in µV and judged on other patients."""

import pytest

from implantc.export import export
from implantc.export._bundle import Bundle
from support import zoo, zoo_braindecode
from support.graphs import assert_parity
from support.tools import need_module, real_data

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", ["ShallowFBCSPNet", "Deep4Net", "EEGNet"])
def test_a_trained_model_decides_as_torch_does(name, tmp_path):
    need_module("braindecode")
    folder = real_data("chbmit-postictal")
    (signals, labels), (fresh, _) = zoo_braindecode.seizure_windows(folder, name, 200)
    model = zoo_braindecode.trained(zoo_braindecode.build(name), signals, labels, steps=20)
    export(model, tmp_path / "bundle", calibrate=signals[:128])
    graph = Bundle.open(tmp_path / "bundle").compiled.graph
    median_db, agreement = zoo_braindecode.closeness(model, graph, fresh)
    assert median_db > 15
    assert agreement >= 0.98
    assert_parity(graph, zoo.as_integers(graph, [fresh[:2]]), on=())
