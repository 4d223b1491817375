"""The C of an LSTM."""

from implantc.export._kernels.layer import Writer
from implantc.export._kernels.recurrent.steps import write_lstm
from implantc.export._ops.lstm import LSTM

WRITERS: dict[str, Writer] = {LSTM: write_lstm}
