"""`tell_table` and `candidates` read a sheet in each way that people save it, or name the cause."""

import math
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from es_linconga import AtLeast, AtMost, Categorical, Integer, Optimizer, Real
from es_linconga.space.tables.numerals import Numerals
from tests.helpers import SEED

SPACE = {"heat": Real(0, 2000), "n": Integer(1, 9), "solvent": Categorical(["H2O", "EtOH", None])}
SHEET = "heat,n,solvent,value\n20.5,1,H2O,0.25\n30,2,EtOH,<5\n40,3,,failed\n50,4,H2O,\n"
RESULTS = [
    ({"heat": 20.5, "n": 1, "solvent": "H2O"}, 0.25),
    ({"heat": 30.0, "n": 2, "solvent": "EtOH"}, AtMost(5)),
    ({"heat": 40.0, "n": 3, "solvent": None}, math.nan),
]
GERMAN = SHEET.replace(",", ";").replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="lab.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def workbook(path, formats=(), **sheets):
    book = Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, style in dict(formats).items():
            sheet[cell].number_format = style
    book.save(path)
    return path


def results_of(optimizer):
    return repr([(trial.params, trial.value) for trial in optimizer.trials])


@pytest.mark.parametrize(
    "content",
    [
        SHEET,
        GERMAN,
        "sep=;\n" + GERMAN,
        SHEET.replace(",", "\t").encode("utf-16"),
        SHEET.replace("\n", "\r\n").encode("utf-8-sig"),
        'Screen 3, "final"\nsolvent,dry\n\n' + SHEET,
        SHEET.upper(),
        SHEET.replace(",", " , "),
        SHEET.replace("\n", "\n\n,,,\n"),
        "".join(f'id,{line},"a, note"\n' for line in SHEET.splitlines()),
        SHEET.replace("30,2", "heat,n,solvent,value\n3e1,2.0").replace("<5", "≤ 5"),
        SHEET.replace("4,H2O,", "4,H2O,NA").replace("3,,", "3,None,")
        + "checked by the night shift",
    ],
)
def test_each_way_of_saving_gives_the_same_study(content, saved):
    optimizer = Optimizer(SPACE, seed=SEED)
    assert len(optimizer.tell_table(saved(content))) == 3
    assert results_of(optimizer) == repr(RESULTS)
    assert optimizer.tell_table(saved(SHEET, "copy.csv")) == []


def test_a_workbook_and_a_data_frame_give_it_too(saved, tmp_path):
    rows = [["Screen 3"], [], ["Heat ", "N", "solvent", "Value"], [20.5, 1, "H2O", 0.25]]
    rows += [[30, 2.0, "etoh", "<5"], [], [40, 3, None, "failed"], [50, 4, "H2O"]]
    path = workbook(tmp_path / "lab.xlsx", notes=[["nothing"]], runs=rows)
    frame = pd.read_csv(saved(SHEET))
    for source in (
        path,
        frame,
        frame.set_index("heat"),
        frame.convert_dtypes(),
        frame.assign(value=[0.25, AtMost(5), "failed", None]),
        pd.read_excel(path, "runs"),
    ):
        (optimizer := Optimizer(SPACE, seed=SEED)).tell_table(source)
        assert results_of(optimizer) == repr(RESULTS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SHEET.replace("<5", "5 or so"), "row 3, column 'value': '5 or so' is not a number"),
        (SHEET.replace("30,2", '"1,500",2'), "row 3, column 'heat': '1,500' could be 1.5 or 1500"),
        (GERMAN.replace("30;2", "1.500;2"), "row 3, column 'heat': '1.500' could be"),
        ("heat;n;solvent;value\n1.500;1;H2O;2\n", "row 2, column 'heat': '1.500' could be"),
        (SHEET.replace("<5", "45%"), "row 3, column 'value': 45% could be 45 or 0.45"),
        (SHEET.replace("<5", "NaN"), "row 3, column 'value': 'NaN' is ambiguous"),
        (SHEET.replace("<5", "4,5"), "row 3: it has 5 cells, but the header has 4"),
        (SHEET.replace("EtOH", "MeOH"), "row 3, column 'solvent': solvent must be one of"),
        (SHEET.replace("30,2", "30,2.5"), "row 3, column 'n': n must be an integer"),
        (SHEET.replace("30,2", ",2"), "row 3, column 'heat': it is empty"),
        (SHEET.replace("<5", '"4'), "row 3 is not valid CSV"),
        (SHEET.replace("<5", "101"), "row 3: 101.0 for 'objective' is outside its value_range"),
        (SHEET.replace("value", "value,Value"), "row 1: columns 4 and 5 are both 'value'"),
        (SHEET.replace("value", "yield"), r"no column for \['value'\].*'yield'"),
        (("in °C\n" + SHEET).encode("cp1252"), "line 1 is not in the encoding utf-8"),
        (b"PK\x03\x04 cut short", "no .xlsx workbook"),
        ("run,heat,n,solvent,value\n1,9,1,,2\nMean:,9,1,,2", "row 3: 'Mean:' looks like a summary"),
        ("", "no column for"),
    ],
)
def test_what_is_ambiguous_is_refused_by_its_place_and_nothing_is_told(content, message, saved):
    optimizer = Optimizer(SPACE, value_range=(0, 100), seed=SEED)
    pending = optimizer.ask(fixed=RESULTS[0][0])
    with pytest.raises(ValueError, match=f"lab.csv.*{message}"):
        optimizer.tell_table(saved(content))
    assert optimizer.trials == [pending]


def test_an_argument_settles_each_ambiguity(saved, tmp_path):
    content = "°C;n;solvent;Yield;SE;Plate;€\n1.500;1;H2O;45 %;2;A;3\n".encode("cp1252")
    options = {"value": "yield", "stderr": "se", "block": "plate", "cost": "€", "decimal": ","}
    options |= {"columns": {"heat": "°C"}, "percent": "points", "encoding": "cp1252"}
    (trial,) = Optimizer(SPACE).tell_table(saved(content), **options)
    assert (trial.params["heat"], trial.value, trial.stderr, trial.block, trial.cost) == (
        1500,
        45,
        2,
        "A",
        3,
    )
    rows = [[*SPACE, "value"], [1, 1, "H2O", 0.07]]
    path = workbook(tmp_path / "lab.xlsx", {"D2": "0%"}, old=rows, new=rows)
    for given, message in [({}, r"sheets \['old', 'new'\]"), ({"sheet": "new"}, "7% could be")]:
        with pytest.raises(ValueError, match=message):
            Optimizer(SPACE).tell_table(path, **given)
    assert Optimizer(SPACE).tell_table(path, sheet="new", percent="points")[0].value == 7


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=1+1", "has no saved result"),
        (datetime(2020, 5, 1), "is a date"),
        ("#DIV/0!", "not a number"),
    ],
)
def test_a_workbooks_cell_that_is_no_number_is_not_taken_for_a_blank(cell, message, tmp_path):
    path = workbook(tmp_path / "lab.xlsx", runs=[[*SPACE, "value"], [1, 1, "H2O", cell]])
    with pytest.raises(ValueError, match=f"sheet 'runs', row 2, column 'value': .*{message}"):
        Optimizer(SPACE).tell_table(path)


@pytest.mark.parametrize("style", ["{:.3f}", "{:,.3f}", "{:,.0f}", "{:.4g}", "{:.2e}"])
@pytest.mark.parametrize("marks", [".,", ",.", ", ", ".'"])
def test_a_column_of_numerals_is_read_rightly_or_refused(style, marks):
    source, num_read = np.random.default_rng(SEED), 0
    for column in source.choice([-1, 1], (120, 4)) * 10 ** source.uniform(-1, 7, (120, 4)):
        texts = [style.format(one).translate(str.maketrans(".,", marks)) for one in column]
        try:
            found = list(map(Numerals(texts, None, None).read, texts))
        except ValueError as error:
            assert "could be" in str(error)
            continue
        num_read += 1
        assert found == [float(style.format(one).replace(",", "")) for one in column]
    assert num_read >= 25


def test_reading_again_tells_only_the_new_rows_also_after_saving(saved, tmp_path):
    optimizer = Optimizer(SPACE, seed=SEED)
    asked = optimizer.ask(fixed={"heat": 50.0004, "n": 4, "solvent": "H2O"})
    optimizer.tell_table(saved(SHEET))
    assert optimizer.pending == [asked]
    optimizer.save(tmp_path / "study.json")
    optimizer = Optimizer.load(tmp_path / "study.json")
    header, *rows = SHEET.replace("4,H2O,", "4,H2O,>9").splitlines()
    longer = "\n".join([header, *rows[::-1], rows[0]])  # sorted anew, and with an exact repeat
    told = optimizer.tell_table(saved(longer))
    assert [(one.number, one.value) for one in told] == [(0, AtLeast(9)), (4, 0.25)]
    assert optimizer.tell_table(saved(longer)) == []


@pytest.mark.parametrize(("old", "new"), [("0.25", "0.52"), ("20.5", "25.0")])
def test_an_edited_row_is_refused_until_its_trial_is_retracted(old, new, saved):
    optimizer = Optimizer(SPACE, seed=SEED)
    optimizer.tell_table(saved(SHEET))
    with pytest.raises(ValueError, match=r"row 2.* edited .* retract\(0\)"):
        optimizer.tell_table(saved(SHEET.replace(old, new)))
    optimizer.retract(0)
    assert optimizer.tell_table(saved(SHEET)) == []
    (told,) = optimizer.tell_table(saved(SHEET.replace(old, new)))
    assert float(new) in (told.value, told.params["heat"])


@pytest.mark.parametrize("styles", [(None, "%.2f"), ("%.1f", None), ("%.2e", "%.4e")])
@pytest.mark.parametrize("whole_rows", [0, 4])  # rounding leaves these as they are
def test_a_sheet_that_comes_back_with_other_digits_is_not_told_twice(styles, whole_rows, saved):
    numbers = np.random.default_rng(SEED).uniform(10, 99, (6, 2))
    numbers[:whole_rows] = numbers[:whole_rows].round()
    frame = pd.DataFrame(numbers, columns=["heat", "value"]).assign(n=1, solvent="H2O")
    first, second = (frame.to_csv(float_format=style, index=False) for style in styles)
    optimizer = Optimizer(SPACE, seed=SEED)
    optimizer.tell_table(saved(first), decimal=".")
    with pytest.raises(ValueError, match=r"row \d.* trial \d with more or fewer digits"):
        optimizer.tell_table(saved(second), decimal=".")
    assert len(optimizer.trials) == 6
    assert len(optimizer.tell_table(frame.assign(value=frame["value"] + 1))) == 6


def test_another_table_may_repeat_a_setting_but_an_equal_row_needs_a_word(saved):
    optimizer, header = Optimizer(SPACE, seed=SEED), SHEET.splitlines()[0]
    optimizer.tell_table(saved(SHEET))
    assert len(optimizer.tell_table(saved(f"{header}\n20.5,1,H2O,0.3\n"))) == 1
    third = f"{header}\n20.5,1,H2O,0.25\n60,1,H2O,1\n"
    with pytest.raises(ValueError, match="row 2: it equals trial 0"):
        optimizer.tell_table(saved(third))
    assert len(optimizer.tell_table(saved(third), all_new=True)) == 2
    assert len(optimizer.tell_table(saved(third + "70,1,H2O,2\n"))) == 1


def test_several_outputs_may_be_filled_in_one_after_another(saved):
    options = {"objectives": {"T": "minimize", "t": "maximize"}, "constraints": {"ok": (1, None)}}
    optimizer = Optimizer({"x": Real(0, 1)}, **options)
    optimizer.tell_table(saved("X,t,T,OK,day\n0.5,1,,,1\n"), block="day")
    (trial,) = optimizer.tell_table(saved("X,t,T,OK,day\n0.5,1,2,TRUE,1.0\n"), block="day")
    assert optimizer.trials == [trial] and trial.values == {"t": 1, "T": 2}
    assert trial.constraints == {"ok": 1} and trial.block == 1
    with pytest.raises(ValueError, match="row 3, column 'day': it is empty"):  # as in merged cells
        optimizer.tell_table(saved("X,t,T,OK,day\n0.1,1,2,1,2\n0.2,1,2,1,\n"), block="day")


def test_an_exported_frame_comes_back_whole_through_a_file(tmp_path):
    optimizer = Optimizer(SPACE, seed=SEED)
    for value in (1.5, math.nan, AtLeast(3), AtMost(1), 2.0):
        optimizer.tell(optimizer.ask(), value, pruned=value == 2)
    optimizer.to_frame().to_csv(tmp_path / "trials.csv")
    (other := Optimizer(SPACE)).tell_table(tmp_path / "trials.csv")
    assert results_of(other) == results_of(optimizer) and other.trials[4].state == "pruned"


@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_the_names_of_candidates_come_along(saved, tmp_path):
    space = {"eps": Real(1, 90), "bp": Real(50, 200)}
    stock = saved("Solvents\nName;EPS;bp\nDMAc;37,8;165\nTHF;7,6;66\nwater;80,1;100\n")
    optimizer = Optimizer(space, candidates=stock, maximize=True, seed=SEED)
    trial = optimizer.ask(fixed={"Name": "THF"})
    assert trial.labels == {"Name": "THF"} and trial.params == {"eps": 7.6, "bp": 66}
    told = optimizer.tell_table(pd.DataFrame({"name": ["thf", "DMAc"], "value": [1, 9]}))
    assert told[0].number == trial.number and told[1].params == {"eps": 37.8, "bp": 165}
    optimizer.tell({"Name": "water", "eps": 80.1, "bp": 100}, 2)
    optimizer.save(tmp_path / "study.json")
    later = Optimizer.load(tmp_path / "study.json").changed(policy="entropy_search")
    assert later.to_frame().Name.tolist() == ["THF", "DMAc", "water"]
    assert later.recommend().labels == {"Name": "DMAc"} and "Name='DMAc'" in str(later.assess())
    assert later.assess().predict([{"Name": "water"}])[0].value == pytest.approx(2, abs=0.5)
    with pytest.raises(ValueError, match="index 0, column 'name': .* but 0 have"):
        later.tell_table(pd.DataFrame({"name": ["DMF"], "value": [1]}))
    with pytest.raises(ValueError, match="lab.csv, row 3, lies outside"):
        Optimizer(space, candidates=saved("eps,bp\n2,60\n2,600\n"))
