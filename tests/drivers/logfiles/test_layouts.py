"""The layouts that loggers, portals and utilities export. Each holds a load of 1, 2 and 3 kW."""

import io
import json
import zipfile
from datetime import UTC, datetime, time

import numpy as np
import openpyxl
import pytest

from drivers.logfiles import read_log
from models.errors import InputError

START_S = datetime(2024, 6, 15, 10, tzinfo=UTC).timestamp()
ISO = [f"2024-06-15T{hour}:00:00Z" for hour in (10, 11, 12)]
EPOCH = [int(START_S) + 3600 * hour for hour in range(3)]

TEXTS = {
    "victron vrm": """
        timestamp,System overview [0],System overview [0],Battery Monitor [512],Solar Charger [279]
        Europe/Tallinn (+03:00),AC Consumption L1,AC Consumption L2,Voltage,Voltage
        ,W,W,V,V
        2024-06-15 15:00:00,1000,2000,52.1,80
        2024-06-15 14:00:00,1500,500,52.0,81
        2024-06-15 13:00:00,400,600,51.9,82
        """,
    "victron energy flows": """
        timestamp,Genset to consumers,PV to consumers,PV to battery,Battery to consumers
        ,kWh,kWh,kWh,kWh
        2024-06-15 10:00:00,1,0,4,0
        2024-06-15 11:00:00,0,1.5,2,0.5
        2024-06-15 12:00:00,0,0,0,3
        """,
    "quality column": f"time,how,usage kWh\n{ISO[0]},actual,1\n{ISO[1]},estimated,2\n{ISO[2]},actual,3\n",
    "total of hours": "Fecha;Hora;Carga kWh\n15/06/2024;10;1\n15/06/2024;11;2\n15/06/2024;12;3\nTotal;33;6",
    "campbell": "TOA5,Station,CR1000\nTIMESTAMP,RECORD,Load\nTS,RN,kW\n,,Avg\n"
    + "".join(f"{t},{i},{i}\n" for i, t in enumerate(ISO, 1)),
    "hour ranges": "Fecha;Hora;Carga kWh\n"
    + "".join(f"15/06/2024;{9 + i}-{10 + i};{i}\n" for i in (1, 2, 3)),
    "time of export": "date,time,load_kw,exported\n"
    + "".join(f"2024-06-15,{9 + i}:00,{i},2024-07-01 08:00\n" for i in (1, 2, 3)),
    "dated footer": "time,load_kw\n"
    + "".join(f"{t},{i}\n" for i, t in enumerate(ISO, 1))
    + "Saved 2024-07-01,",
    "fronius": """
        Date and time,Consumed directly,Consumption,PV production
        [MM.dd.yyyy HH:mm],[Wh],[Wh],[Wh]
        06.15.2024 10:00,5,1000,7
        06.15.2024 11:00,5,2000,7
        06.15.2024 12:00,5,3000,7
        """,
    "sma sunny explorer": """
        sep=;
        Version CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint comma|Precision 3

        ;SN: 2100000001;SN: 2100000001
        ;SI 6.0H-11;SI 6.0H-11
        ;2100000001;2100000001
        ;Total yield;Load power
        ;Counter;Analog
        dd.MM.yyyy HH:mm:ss;kWh;kW
        15.06.2024 10:00:00;510,496;1,000
        15.06.2024 11:00:00;511,496;2,000
        15.06.2024 12:00:00;512,496;3,000
        """,
    "sma webbox": """
        CSV-Export;Version: 1.01;Separator: Semicolon
        Date: 2024-06-15

        ;SI5048;SI5048
        ;1260000001;1260000001
        TimeStamp;BatVtg;LoadPwr
        hh:mm;V;kW
        10:00;50.1;1.0
        11:00;50.2;2.0
        12:00;50.3;3.0
        """,
    "influxdb annotated": """
        #group,false,false,true,true,false,false,true,true
        #datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string
        #default,_result,,,,,,,
        ,result,table,_start,_stop,_time,_value,_field,_measurement
        ,,0,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-15T10:00:00Z,7,pv_kw,site
        ,,0,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-15T11:00:00Z,7,pv_kw,site

        #group,false,false,true,true,false,false,true,true,true
        #datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,long,string,string,string
        #default,_result,,,,,,,,
        ,result,table,_start,_stop,_time,_value,_field,_measurement,entity_id
        ,,1,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-15T10:00:00Z,1000,value,W,house_load
        ,,1,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-15T11:00:00Z,2000,value,W,house_load
        ,,1,2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-15T12:00:00Z,3000,value,W,house_load
        """,
    "influxdb 1": "name,time,load_w\n"
    + "".join(f"site,{t}000000000,{i}000\n" for i, t in enumerate(EPOCH, 1)),
    "enphase": """
        Date/Time,Energy Produced (Wh),Energy Consumed (Wh)
        2024-06-15 05:00:00 -0500,"1,234","1,000"
        2024-06-15 06:00:00 -0500,950,"2,000"
        2024-06-15 07:00:00 -0500,12,"3,000"
        Total,"2,196","6,000"
        """,
    "huawei": """
        Plant report_Farm
        Statistical Period,PV Yield (kWh),Consumption (kWh),Revenue (€)
        2024-06-15 10:00:00 DST,--,1.00,0.1
        2024-06-15 11:00:00 DST,1.5,2.00,0.1
        2024-06-15 12:00:00 DST,1.5,3.00,0.1
        """,
    "shelly": """
        Date/time UTC,Consumption Wh,Returned energy Wh,Min V,Max V
        2024-06-15 10:00,1000.00,0.00,229.1,231.0
        2024-06-15 11:00,2000.00,0.00,229.1,231.0
        2024-06-15 12:00,3000.00,0.00,229.1,231.0
        """,
    "green button": """
        Name,A CUSTOMER
        Account Number,1234567890
        Exported,2024-07-01,3

        TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES
        Electric usage,6/15/2024,10:00 AM,10:59 AM,1.0,kWh,$0.10,
        Electric usage,6/15/2024,11:00 AM,11:59 AM,2.0,kWh,$0.20,"read by
        estimate"
        Electric usage,6/15/2024,12:00 PM,12:59 PM,3.0,kWh,$0.30,
        """,
    "grafana": '"Time","Load"\n'
    + "".join(f"{t},{v}\n" for t, v in zip(ISO, ["1000 W", "2.0 kW", "3 kW"], strict=True)),
    "long with units": """
        Fecha;Variable;Valor;Unidad
        15/06/2024 10:00;Demanda;1,0;kW
        15/06/2024 10:00;Solar;500;W
        15/06/2024 11:00;Demanda;2000;W
        15/06/2024 11:00;Solar;500;W
        15/06/2024 12:00;Demanda;3,0;kW
        15/06/2024 12:00;Solar;500;W
        """,
    "unit in the title": "Site: Farm\nUnit: kW\n\ntime,load\n"
    + "".join(f"{t},{i}\n" for i, t in enumerate(ISO, 1)),
    "group names": ",Load,PV\ntime,Power (kW),Power (kW)\n"
    + "".join(f"{t},{i},9\n" for i, t in enumerate(ISO, 1)),
    "date parts": "Año,Mes,Día,Hora,Carga kW\n"
    + "".join(f"2024,6,15,{10 + i}:00,{i + 1}\n" for i in range(3)),
    "one date a day": "date,time,load_kw\n2024-06-15,10:00,1\n,11:00,2\n,12:00,3\n",
    "intervals": "period,load_kw\n"
    + "".join(f"15.06.2024 {9 + i}:00 - 15.06.2024 {10 + i}:00,{i}\n" for i in (1, 2, 3)),
    "interval end": "Interval End,load_kw\n" + "".join(f"2024-06-15 {10 + i}:00,{i}\n" for i in (1, 2, 3)),
    "month names": "Fecha|Consumo (kWh)\n"
    + "".join(f"sáb, 15 de junio de 2024 {9 + i}:00|{i}\n" for i in (1, 2, 3)),
    "english words": "When\tLoad kW\n"
    + "".join(f"Sat Jun 15 {9 + i}:00:00 UTC 2024\t{i}\n" for i in (1, 2, 3)),
    "compact": "time,load_kw\n" + "".join(f"20240615:{9 + i}00,{i}\n" for i in (1, 2, 3)),
    "compact number": "time,load_kw\n" + "".join(f"20240615{9 + i}00,{i}\n" for i in (1, 2, 3)),
    "spaces": "time              load_kw\n" + "".join(f"2024-06-15 {9 + i}:00   {i}.0\n" for i in (1, 2, 3)),
    "repeated header": "".join(f"time,load_kw\n{t},{i}\n" for i, t in enumerate(ISO, 1)),
    "comments": "# logger 7\n# time,load_kw\n" + "".join(f"{t},{i}\n# ok\n" for i, t in enumerate(EPOCH, 1)),
    "index first": ",time,load_kw\n" + "".join(f"{i},{t},{i + 1}\n" for i, t in enumerate(EPOCH)),
    "stray quote": f'time,load_kw,note\n{ISO[0]},1,"open\n{ISO[1]},2,ok\n{ISO[2]},3,ok\n',
    "json lines": "\n".join(json.dumps({"ts": t, "load": {"kw": i}}) for i, t in enumerate(EPOCH, 1)),
}
DOCUMENTS = {
    "lists": {"hourly_units": {"load": "kW"}, "hourly": {"time": ISO, "load": [1, 2, 3]}},
    "by time": {"load_kw": {str(t * 1000): i for i, t in enumerate(EPOCH, 1)}},
    "split": {"columns": ["load_kw"], "index": ISO, "data": [[1], [2], [3]]},
    "pairs": [{"target": "load_kw", "datapoints": [[i, t * 1000] for i, t in enumerate(EPOCH, 1)]}],
    "influxdb": {
        "results": [
            {"series": [{"columns": ["time", "load_kw"], "values": [[t, i] for i, t in enumerate(ISO, 1)]}]}
        ]
    },
    "solaredge meters": {
        "energyDetails": {
            "timeUnit": "HOUR",
            "unit": "Wh",
            "meters": [
                {"type": name, "values": [{"date": t, "value": size * i} for i, t in enumerate(ISO, 1)]}
                for name, size in (("Production", 7), ("Consumption", 1000))
            ],
        }
    },
    "home assistant": [
        [
            {
                "entity_id": name,
                "state": str(i),
                "attributes": {"unit_of_measurement": "kW"},
                "last_changed": t,
            }
            for i, t in enumerate(ISO, 1)
        ]
        for name in ("sensor.pv", "sensor.load")
    ],
}
TEXTS |= {f"json {name}": json.dumps(document) for name, document in DOCUMENTS.items()}


def assert_is_the_load(log):
    assert (log.start_s, log.step_s) == (START_S, 3600)
    assert log.power_kw(log.find("load")) == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("layout", TEXTS)
def test_layouts_need_no_settings(read, layout):
    assert_is_the_load(read(TEXTS[layout]))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def test_a_workbook_is_read_from_the_sheets_that_hold_the_series(read):
    header, day = ["Date", "Time", "Load [kW]"], datetime(2024, 6, 15)
    content = workbook(
        About=[["Size", 5, 6], ["Price", 7, 8]],
        First=[["Farm"], [], header, [day, time(10), 1.0], [day, time(11), "2,0"]],
        Second=[header, [day, time(12), 3]],
        Other=[["Time", "PV kW"], [day, 4.125], [day.replace(hour=1), "n/a"]],
    )
    assert_is_the_load(read(content, "named.xls"))
    assert read(content, sheet="other").energy_kwh("PV") == 4.125
    with pytest.raises(InputError, match="no sheet 'Third'; choose from 'About', 'First'"):
        read(content, sheet="Third")


@pytest.mark.parametrize(
    "slots",
    [[f"H{h}" for h in range(1, 26)], [f"{h:02}:00" for h in range(24)], list(map(str, range(1, 25)))],
)
def test_a_row_for_each_day_and_a_column_for_each_hour(read, slots):
    days = "".join(f"2024-06-{day};{';'.join(str(h % 3) for h in range(24))}\n" for day in (15, 16))
    log = read(f"Fecha;{';'.join(slots)}\n{days}", unit="kWh")
    assert (log.start_s, log.rows) == (START_S - 36_000, 48)
    assert log.power_kw("value")[:4] == pytest.approx([0, 1, 2, 0])


@pytest.mark.parametrize("line", ["{}", '"{}"'])
def test_hours_under_any_name_and_lines_saved_as_one_cell(read, line):
    lines = ["Datum;Uur;Verbruik (kWh)", *(f"{15 + i // 24}-06-2024;{i % 24 + 1};{i % 3}" for i in range(48))]
    log = read("\n".join(map(line.format, lines)))
    assert (log.start_s, log.names, log.energy_kwh("Verbruik")) == (START_S - 36_000, ["Verbruik (kWh)"], 48)


def test_files_of_different_things_are_read_side_by_side(tmp_path):
    (tmp_path / "load.csv").write_text("time,kW\n" + "".join(f"{t},{i}\n" for i, t in enumerate(ISO, 1)))
    (tmp_path / "solar.csv").write_text("time,kW\n" + "".join(f"{t},9\n" for t in ISO))
    (tmp_path / "notes.txt").write_text("The meter was changed in May.")
    log = read_log([tmp_path])
    assert_is_the_load(log)
    assert log.energy_kwh(log.find("pv")) == 27
    assert any("notes.txt" in warning for warning in log.warnings)


def test_a_column_may_change_its_unit_and_case_from_file_to_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("a.csv", f"time,Load (kW)\n{ISO[0]},1\n{ISO[1]},2\n")
        archive.writestr("b.csv", f"time,LOAD (W)\n{ISO[1]},2000\n{ISO[2]},3000\n")
    log = read_log([tmp_path / "logs.zip"])
    assert_is_the_load(log)
    assert log.names == ["Load (kW)"]


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Мощность нагрузки"), ("cp1252", "Energía día")])
def test_names_survive_legacy_code_pages(read, encoding, name):
    assert read(f"time,{name}\n{ISO[0]},1\n{ISO[1]},2\n".encode(encoding)).names == [name]


def test_parts_of_a_flow_are_added_with_our_signs(read):
    header = "time,Grid import kW,Grid export kW,Battery charge kW,Battery discharge kW,Casa kW,Taller kW\n"
    roles = {name: {"role": "load"} for name in ("casa", "taller")}
    log = read(f"{header}{ISO[0]},5,0,2,0,1,2\n{ISO[1]},0,1,0,4,1,2\n", columns=roles)
    found = [log.power_kw(log.find(role)) for role in ("grid", "battery", "load")]
    assert np.array(found).tolist() == [[5, -1], [-2, 4], [3, 3]]


def test_a_title_gives_each_column_its_own_zone_or_unit(read):
    log = read(
        """
        # Renewables.ninja Solar PV
        # Units: time in UTC, local_time in Europe/Madrid, electricity in kW
        time,local_time,electricity
        2024-06-15 10:00,2024-06-15 12:00,0.5
        2024-06-15 11:00,2024-06-15 13:00,0.75
        """,
        zone="America/Santiago",
    )
    assert log.start_s % 86_400 == 10 * 3600
    assert log.power_kw("electricity").tolist() == [0.5, 0.75]


def test_a_meters_number_is_no_reading(read):
    rows = [
        f"10001234567,{kw},Active {way} Interval (kW),15-06-2024 {hour}:00\n"
        for hour in (10, 11, 12)
        for way, kw in (("Import", 2.5), ("Export", 0.5))
    ]
    log = read("MPRN,Read Value,Read Type,Read Date and End Time\n" + "".join(rows))
    assert log.power_kw(log.find("grid")).tolist() == [2, 2, 2]
