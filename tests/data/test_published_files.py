import pytest

from epiderive import read

GERMANY = {"location": "Deutschland", "where": "Altersgruppe=00+", "end": "2020-01-05"}


@pytest.mark.parametrize(
    ("name", "options", "last"),
    [
        ("jhu/time_series_covid19_confirmed_global.csv", {"location": "Australia"}, 11_399_460),
        ("formats/who_daily_2020-08_extract.csv", {"location": "Mauritius"}, 344),
        ("formats/austria_CovidFaelle_Timeline.csv", {"location": "Österreich"}, 278_182),
        ("formats/germany_rki_Fallzahlen_Kum_Tab.xlsx", {}, 2_545_781),
        ("formats/dpc-covid19-ita-andamento-nazionale.csv", {"column": "totale_casi"}, 26_964_654),
        ("formats/germany_rki_influenza_isoweeks_extract.tsv", GERMANY, 1536),
        ("formats/who_weekly_2025-06_extract.csv", {"location": "Mauritius", "end": "2020-05-03"}, 332),
        ("formats/jhu_excel_mangled_dates_extract.csv", {"location": "Italy", "end": "2020-03-01"}, 1694),
        ("formats/ecdc_2020-04_extract.csv", {"location": "Spain"}, 213_024),
        ("formats/owid_grapher_2020-05_extract.csv", {"location": "World"}, 5_371_700),
        ("formats/owid-covid-data_2020-06_extract.csv", {"location": "International"}, 696),
        ("owid/total_cases_2023-11.csv", {"location": "World"}, 771_820_173),
        ("outbreaks/ebola_2014_althaus.csv", {"column": "Guinea_Cases"}, 607),
        ("outbreaks/ebola_2014_althaus.csv", {"location": "Sierra Leone"}, 910),
        ("outbreaks/ebola_2014_althaus.csv", {"location": "Liberia"}, 1082),
        ("outbreaks/ebola_sierraleone_2014.csv", {"date_column": "date_of_onset"}, 11_903),
    ],
)
def test_last_cumulative_value(public_data, name, options, last):
    assert read(public_data(name), **options).cumulative[-1] == last
