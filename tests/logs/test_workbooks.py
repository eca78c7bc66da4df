import datetime as dt
import io
import zipfile

import openpyxl
import pytest

from speedgym import Curve, load_trace, read_curve, read_piecewise, what_if
from speedgym.logs import text

NOON = dt.datetime(2024, 5, 14, 12)


def workbook(number_format=None, **sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"] if number_format else ():
            cell.number_format = number_format
    book.save(file)
    return io.BytesIO(file.getvalue())


def test_a_log_with_a_title_typed_cells_and_totals():
    rows = [["Jobs of May"], [], ["Job", "Submitted", "Runtime", "CPUs", "Note"]]
    rows += [["a", NOON, dt.timedelta(hours=26), 4, 'two\nlines, "x"']]
    rows += [["b", NOON + dt.timedelta(minutes=5), dt.time(0, 1, 30), 1], ["c", NOON, 0, 1]]
    trace = load_trace(workbook(Notes=[["Read me"]], Jobs=[*rows, ["Total", None, None, 6]]))
    assert (trace.ids, trace.recorded.run_time.tolist()) == (["a", "b"], [93600, 90])
    assert [rows.place for rows in trace.left_out] == ["line 7", "line 6"]


def test_of_several_sheets_one_is_named_and_a_number_keeps_its_value():
    sheets = {name: [["time", "price"], [0, price]] for name, price in (("DE", 1), ("FR", 7.103))}
    with pytest.raises(ValueError, match=r"DE, FR\. Name one with sheet="):
        read_piecewise(workbook(**sheets))
    assert read_piecewise(workbook(**sheets), sheet="fr", decimal="comma").values == [7.103]


def test_bare_dates_beside_hours_and_a_curve():
    rows = [["Date", "Hour", "Price"], *([NOON.date(), hour + 1, 2.5 * hour] for hour in range(24))]
    assert read_piecewise(workbook(Prices=rows))(3600 * 4) == 10
    assert read_curve(workbook(A=[["gpus", "speed"], [1, 1], [2, 1.5]])) == Curve([1, 2], [1, 1.5])


def test_a_cap_is_the_percentage_that_its_cell_shows(saved):
    cap = saved(workbook("0%", Cap=[["from", "cap"], [dt.time(0), 0.75]]).getvalue())
    log = io.StringIO(f"submit,runtime\n{NOON},60\n")
    assert "averages 75.0% of the full draw" in " ".join(what_if(log, processors=4, cap=cap).answer)


def test_a_workbook_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr(text, "ANY_PACKING_UP_TO", 2**10)
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(2**20))
    with pytest.raises(ValueError, match="times its size"):
        load_trace(io.BytesIO(file.getvalue()))
