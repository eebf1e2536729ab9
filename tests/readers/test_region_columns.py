import numpy as np
import pandas as pd
import pytest

from calib.readers.region_columns import region_columns
from calib.readers.settings import ReadSettings
from tests.builders import write

DAYS = pd.date_range("2021-01-01", periods=30).strftime("%Y-%m-%d")


def found(table, **options):
    return region_columns(
        write("cases.csv", table if isinstance(table, str) else table.to_csv(index=False)), ReadSettings(**options)
    )


def rows(**labels):
    table = pd.MultiIndex.from_product([*labels.values(), DAYS], names=[*labels, "date"]).to_frame(index=False)
    return table.assign(cases=np.random.default_rng(1).poisson(300, len(table)))


def test_names_come_before_their_codes_and_coarser_columns_and_a_footnote_is_no_region():
    table = rows(name=["Chile", "Peru", "Spain"])
    table = table.assign(
        code=table.name.str[:2], continent=np.where(table.name == "Spain", "Europe", "America"), unit="cases"
    )
    columns = found(table.to_csv(index=False) + "Source: the ministries,,,,,\n")
    assert list(columns.values) == ["name", "code", "continent"] and columns.enough == ["name", "code"]
    assert columns.values["name"] == ["Chile", "Peru", "Spain"] and columns.needs_one


def test_numbered_places_come_before_another_label_and_neither_is_enough():
    columns = found(rows(dep=["01", "02", "13"], sex=["female", "male"]))
    assert (list(columns.values), columns.values["dep"], columns.enough) == (["dep", "sex"], ["01", "02", "13"], [])


def test_a_wide_table_and_a_line_list_have_regions_and_only_the_first_needs_one():
    wide = found(rows(country=["A", "B"]).pivot(index="country", columns="date", values="cases").reset_index())
    cases = rows(city=["Cali", "cali", "Pasto"]).drop(columns="cases").rename_axis("case_id").reset_index()
    listed = found(cases, layout="line-list")
    assert (wide.values, wide.needs_one) == ({"country": ["A", "B"]}, True)
    assert (listed.values, listed.needs_one) == ({"city": ["Cali", "Pasto"]}, False)
    with_ages = cases.assign(age=np.arange(len(cases)) % 71)
    assert found(with_ages).may_list_cases and not found(with_ages, layout="long").may_list_cases


@pytest.mark.parametrize("extra", [{"weekday": pd.to_datetime(DAYS).day_name()}, {"deaths": [0, 1] * 15}, {}])
def test_one_series_has_no_regions(extra):
    assert found(rows(country=["Chile"]).assign(**extra)).values == {}
