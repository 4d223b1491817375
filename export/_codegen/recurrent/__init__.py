"""The C of an LSTM."""

from implantc.export._codegen.layer import Writer
from implantc.export._codegen.recurrent.writing import write_lstm
from implantc.export._ops.lstm import LSTM

WRITERS: dict[str, Writer] = {LSTM: write_lstm}
