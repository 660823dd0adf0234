import pytest

from uqflow.core.outputs import declare_outputs
from uqflow.models.command.readers import READER_KEYS, Reader, Unreadable

Y = {"regex": r"y\s*=\s*(\S+)"}
PAIR = {"dims": {"t": 2}}


def read(text, options, encoding="utf-8"):
    (output,) = declare_outputs({"y": options}, extra_keys=READER_KEYS)
    return Reader.declare(output, options).read(text.encode(encoding)).tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("y = 1.5D+03\r\n", Y, [1500]),
        ("y = 1.5D+03", {"regex": r"y = ([-+\d.eE]+)"}, [1500]),
        ("0,0,1", {"dims": {"t": 3}}, [0, 0, 1]),
        ("y = 0.25-100", Y, [0.25e-100]),
        ("y = 1,5", Y, [1.5]),
        ("y = 1,500", Y | {"decimal": ","}, [1.5]),
        ("y = (2.5), z = 1", Y, [2.5]),
        ("y = 9\ny = 0", Y, [0]),
        ("y = 9\ny = 0", Y | PAIR, [9, 0]),
        ("y: [1.5, 2]", {"regex": "y: (.*)"} | PAIR, [1.5, 2]),
        (" 42\n", {}, [42]),
        ('{"totals": {"mass": 3}}', {"key": "totals.mass"}, [3]),
        ('{"a.b": [{"c": "1.5D+03"}]}', {"key": "a.b[-1].c"}, [1500]),
        ('starting\n{"y": 1}\n{"y": 2}\ndone', {"key": "y"}, [2]),
        ('{"y": [[1, 2], [3, 4]]}', {"key": "y", "dims": {"a": 2, "b": 2}}, [1, 2, 3, 4]),
        (" 1.0 1.5D+03\n 2.0 -2.5d-1\n", {"column": 2} | PAIR, [1500, -0.25]),
        ("t;Höhe\r\n0;1,5\r\n1;2,5\r\n", {"column": "Höhe"} | PAIR, [1.5, 2.5]),
        ("# t y\n0 5\n1 6\n2 7\n", {"column": "y", "row": -1}, [7]),
        ("a,b\n1,2\n", {"column": "b"}, [2]),
    ],
)
def test_outputs_are_read_as_solvers_write_them(text, options, values, encoding):
    assert read(text, options, encoding) == values


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", Y, "stdout is empty"),
        ("z = 1", Y, "nothing in stdout matches"),
        ("y = 1\ny = ******", Y, "no number"),
        ("y = 1.5k", Y, "no number"),
        ("y = 1,500", Y, "decimal mark is unclear"),
        ('{"mass": 1}', {"key": "mas"}, "did you mean 'mass'"),
        ('{"y": null}', {"key": "y"}, "no number"),
        ('{"y": [1, [2]]}', {"key": "y"} | PAIR, "no number"),
        ('{"y": 1}\n{"y": 2', {"key": "y"}, "not JSON"),
        ('{"y": [[1, 2]]}', {"key": "y", "dims": {"a": 2, "b": 1}}, r"holds \(1, 2\)"),
        ("0 1\n", {"column": 2} | PAIR, "it holds 1"),
        ("0 1\n1 2\n", {"column": 2}, "give it dims, or pick one with row"),
        ("a,b\n1,2\n", {"column": "c"}, "has no column 'c'"),
    ],
)
def test_a_doubtful_output_is_not_guessed(text, options, words):
    with pytest.raises(Unreadable, match=words):
        read(text, options)
