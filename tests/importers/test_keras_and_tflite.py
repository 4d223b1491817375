import logging

import keras
import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from keras import layers

from implantc.core._errors import InputError
from implantc.export._importers import import_model
from implantc.export._quantiser import quantise
from support import zoo, zoo_keras
from support.graphs import assert_parity
from support.zoo_keras import stack

pytestmark = pytest.mark.filterwarnings("ignore")


def assert_equals_keras(graph, model):
    inputs = zoo.signals(zoo_keras.shapes(model), 8, seed=1)
    zoo.assert_same_in_float(graph, inputs, zoo_keras.run(model, inputs))


def converted(model, path, *, integers=True, edges=None):
    converter = tf.lite.TFLiteConverter.from_keras_model(model)
    converter.optimizations = [tf.lite.Optimize.DEFAULT]
    if integers:
        (examples,) = zoo.signals(zoo_keras.shapes(model), 32, seed=0)
        converter.representative_dataset = lambda: ([x[None]] for x in examples)
    else:
        converter.target_spec.supported_types = [tf.float16]
    if edges:
        converter.inference_input_type = converter.inference_output_type = edges
    path.write_bytes(converter.convert())
    return path


@pytest.mark.parametrize("suffix", [".keras", ".h5"])
def test_a_keras_file_is_read_and_a_truncated_one_refused(suffix, tmp_path):
    model, path = zoo_keras.build(zoo_keras.eegnet), tmp_path / f"model{suffix}"
    model.save(path)
    assert_equals_keras(import_model(path), model)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="isn't a whole Keras 3 model"):
        import_model(path)


def test_code_in_a_keras_file_is_not_run(tmp_path):
    stack((4,), layers.Lambda(lambda x: x * 2)).save(tmp_path / "model.keras")
    with pytest.raises(InputError, match="load it in Python"):
        import_model(tmp_path / "model.keras")


def test_keras_inputs_and_outputs_keep_their_names():
    graph = import_model(zoo_keras.transformer())
    assert [tensor.name for tensor in graph.inputs] == ["signal", "context"]
    assert graph.outputs[0].name == "scores"


def test_named_examples_fix_the_dynamic_axes_of_their_own_inputs():
    slow, fast = keras.Input((None, 2), name="slow"), keras.Input((None, 2), name="fast")
    model = keras.Model([slow, fast], layers.Concatenate(1)([slow, fast]))
    examples = {"fast": np.ones((1, 9, 2)), "slow": np.ones((1, 3, 2))}
    graph = import_model(model, example_inputs=examples)
    assert [(t.name, t.shape[1]) for t in graph.inputs] == [("slow", 3), ("fast", 9)]


def test_a_subclassed_model_and_a_state_handed_on_equal_keras():
    class Decoder(keras.Model):
        def __init__(self):
            super().__init__()
            self.encode = layers.LSTM(4, return_state=True)
            self.decode = layers.LSTM(4, return_sequences=True)

        def call(self, x):
            _, *state = self.encode(x)
            return tf.nn.silu(self.decode(x, initial_state=state))

    model, inputs = Decoder(), zoo.signals([(3, 2)], 8, seed=0)
    expected = [np.asarray(model(inputs[0]))]
    zoo.assert_same_in_float(import_model(model, example_inputs=inputs), inputs, expected)


def test_a_layer_that_keeps_state_is_refused_or_warned_of(caplog):
    class Echo(layers.Layer):
        def build(self, shape):
            self.last = self.add_weight(shape, "zeros", trainable=False)

        def call(self, x):
            heard = x + self.last
            self.last.assign(x)
            return heard

    window = keras.Input(batch_shape=(1, 5, 3))
    with pytest.raises(InputError, match="keeps state from one call to the next, in 'echo'"):
        import_model(keras.Sequential([window, Echo(name="echo")]))
    with caplog.at_level(logging.WARNING, "implantc"):
        import_model(keras.Sequential([window, layers.GRU(4, stateful=True, name="memory")]))
    assert "'memory' LOSES ITS STATE" in caplog.text


def own_picks(x):
    picks = tf.tile([[[0, 1], [2, 3], [3, 0]]], [tf.shape(x)[0], 1, 1])
    return tf.gather(x, picks, batch_dims=2)


def moves(x):
    first, rest = tf.split(x, [1, -1], axis=2)
    left, right = tf.split(tf.reverse(rest, [1]), 2, axis=2)
    x = tf.stack(tf.unstack(left - right, axis=1)[::2], axis=2) + tf.slice(x, [0, 1, 2], [-1, 2, 3])
    x = tf.pad(x, [[0, 0], [1, 0], [0, 2]], "REFLECT")
    x = tf.pad(tf.tile(x, [1, 2, 1]), [[0, 0], [0, 0], [1, 0]], constant_values=0.5)
    return tf.where(x <= first[:, :1], x, tf.reduce_min(x, 1, True))[:, None, ::-2, ..., 1]


# What no model of the zoo has: for each, the input's shape and what makes the layer.
LAYERS = {
    "dilated_2d": ((7, 8, 2), lambda: layers.Conv2D(2, 3, dilation_rate=(2, 3), padding="same")),
    "dilated_3d": ((5, 6, 7, 2), lambda: layers.Conv3D(2, 2, dilation_rate=2)),
    "dilated_pool": (
        (9, 2),
        lambda: layers.Lambda(lambda x: tf.nn.pool(x, [2], "MAX", dilations=[2])),
    ),
    "bilinear": ((3, 4, 2), lambda: layers.UpSampling2D(interpolation="bilinear")),
    "own_picks": ((3, 4), lambda: layers.Lambda(own_picks)),
    "moves": ((5, 5), lambda: layers.Lambda(moves)),
}


@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_equals_keras_both_as_it_is_and_as_a_float_tflite_file(name, tmp_path):
    shape, make = LAYERS[name]
    model = zoo_keras.build(lambda: stack(shape, make()))
    assert_equals_keras(import_model(model), model)
    if name != "dilated_3d":  # TFLite's CONV_3D isn't read
        path = tmp_path / "model.tflite"
        path.write_bytes(tf.lite.TFLiteConverter.from_keras_model(model).convert())
        assert_equals_keras(import_model(path), model)


@pytest.mark.parametrize("kind", [layers.Dropout, layers.SpatialDropout1D])
def test_dropout_is_left_out_even_if_it_is_always_on(kind):
    class MonteCarlo(kind):
        def call(self, x):
            return super().call(x, training=True)

    inputs = zoo.signals([(4, 2)], 8, seed=0)
    zoo.assert_same_in_float(import_model(stack((4, 2), MonteCarlo(0.25))), inputs, inputs)


def test_uniform_noise_becomes_its_mean_and_other_kinds_are_refused():
    def noisy(dtype):
        def add_noise(x):
            return x + tf.cast(tf.random.uniform([4], 10, 12, dtype), tf.float32)

        return stack((4,), layers.Lambda(add_noise))

    inputs = zoo.signals([(4,)], 8, seed=0)
    zoo.assert_same_in_float(import_model(noisy(tf.float32)), inputs, [inputs[0] + 11])
    with pytest.raises(InputError, match=r"RandomUniformInt at .*use normal or uniform noise"):
        import_model(noisy(tf.int32))


def test_unsupported_keras_layers_and_dynamic_shapes_are_refused():
    angle, order = layers.Lambda(tf.atan, name="angle"), layers.Lambda(tf.sort, name="order")
    with pytest.raises(InputError, match=r"(?s)Atan at 'angle'.*TopKV2 at 'order"):
        import_model(stack((4,), angle, order))
    with pytest.raises(InputError, match=r"dynamic shape \(None, None, 2\)"):
        import_model(stack((None, 2), layers.Dense(2)))


@pytest.mark.parametrize("edges", [tf.int8, tf.uint8, None])
def test_a_quantised_file_keeps_its_bits_whatever_its_edges(edges, tmp_path, caplog):
    def make():
        return stack(
            (12, 2), layers.Conv1D(3, 3, activation="relu"), layers.Flatten(), layers.Dense(4)
        )

    path = converted(zoo_keras.build(make), tmp_path / "model.tflite", edges=edges)
    with caplog.at_level(logging.INFO, "implantc"):
        graph = import_model(path)
    dtype = (edges or tf.int8).as_numpy_dtype
    assert graph.inputs[0].dtype == graph.outputs[0].dtype == dtype
    assert ("float inputs or outputs" in caplog.text) == (edges is None)

    inputs = zoo.signals([(12, 2)], 8, seed=1)
    (found,) = assert_parity(graph, zoo.as_integers(graph, inputs))
    # The file as it was converted has operators on shapes, which only desktop LiteRT runs.
    interpreter = Interpreter(str(path))
    interpreter.allocate_tensors()
    scaling = graph.outputs[0].quantisation
    given = zoo.as_integers(graph, inputs)[0] if edges else inputs[0][:, None]
    for example, ours in zip(given, found, strict=True):
        interpreter.set_tensor(interpreter.get_input_details()[0]["index"], example)
        interpreter.invoke()
        theirs = interpreter.get_tensor(interpreter.get_output_details()[0]["index"]).astype(float)
        theirs = theirs if edges else theirs / scaling.scale + scaling.zero_point
        assert np.abs(theirs - ours).max() < 1.01


def test_what_tflite_micro_lacks_in_a_quantised_file_is_lowered(tmp_path):
    def make():
        return stack(
            (12, 2),
            layers.Conv1D(4, 3, padding="causal", dilation_rate=2, activation="gelu"),
            layers.LayerNormalization(),
            layers.UpSampling1D(),
            layers.Lambda(tf.sin),
            layers.Dense(2),
        )

    model = zoo_keras.build(make)
    graph = import_model(converted(model, tmp_path / "model.tflite"))
    inputs = zoo.signals([(12, 2)], 32, seed=0)
    assert zoo.decibels(zoo_keras.run(model, inputs), zoo.run_real(graph, inputs)) > 10
    assert_parity(graph, zoo.as_integers(graph, inputs))


def test_a_quantised_classifier_may_end_in_a_log_softmax(tmp_path):
    model = zoo_keras.build(lambda: stack((12,), layers.Dense(5, activation="log_softmax")))
    graph = import_model(converted(model, tmp_path / "model.tflite"))
    inputs = zoo.signals([(12,)], 32, seed=0)
    assert zoo.operators(graph)[-1] == "LOG_SOFTMAX"
    assert zoo.decibels(zoo_keras.run(model, inputs), zoo.run_real(graph, inputs)) > 25
    assert_parity(graph, zoo.as_integers(graph, inputs))


def test_a_keras_pixel_shuffle_is_kept_and_quantised_in_both_widths():
    def make():
        shuffle = layers.Lambda(lambda x: tf.nn.depth_to_space(x, 2))
        return stack((3, 4, 2), layers.Conv2D(8, 1), shuffle, layers.Conv2D(2, 2))

    model, inputs = zoo_keras.build(make), zoo.signals([(3, 4, 2)], 32, seed=0)
    graph, expected = import_model(model), zoo_keras.run(model, inputs)
    zoo.assert_same_in_float(graph, inputs, expected)
    for activations in ("int8", "int16"):
        whole = quantise(graph, inputs, activations=activations).graph
        assert "DEPTH_TO_SPACE" in zoo.operators(whole)
        assert zoo.decibels(expected, zoo.run_real(whole, inputs)) > 25
    assert_parity(whole, zoo.as_integers(whole, inputs))


@pytest.mark.parametrize("name", ["wavenet", "images"])
def test_a_float_tflite_file_is_lowered_like_its_source(name, tmp_path):
    model = zoo_keras.build(zoo_keras.MODELS[name])
    graph = import_model(converted(model, tmp_path / "model.tflite", integers=False))
    inputs = zoo.signals(zoo_keras.shapes(model), 8, seed=1)
    assert graph.is_float
    # Its weights were rounded to float16.
    assert zoo.decibels(zoo_keras.run(model, inputs), zoo.run_real(graph, inputs)) > 40
