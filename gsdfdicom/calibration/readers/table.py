"""Finding the readings in a table that a person or a spreadsheet laid out."""

import re
from collections import Counter
from collections.abc import Sequence

from gsdfdicom.calibration.readers import words
from gsdfdicom.calibration.readers.cells import Row
from gsdfdicom.calibration.readers.numbers import decimal_marks, is_number, to_number, unit_of
from gsdfdicom.calibration.readers.readings import USUAL_TOPS, Options, Readings
from gsdfdicom.errors import InputError

_SETTING = re.compile(
    r'[#/"\s]*(ambient_cd_m2|ambient_included|top_level|through_calibration)'
    r'["\s]*[:=,;\t ][\s",;]*(.*?)[\s",;]*',
    re.IGNORECASE,
)
_ANSWERS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


def read(rows: list[Row], source: str, options: Options) -> Readings:
    readings = Readings(source)
    rows = [row for row in rows if not _take_setting(row, readings)]
    table = _upright([row for row in rows if row.cells and not _is_ambient_note(row)])
    numeric = _numeric_columns(table)
    start = next((i for i, row in enumerate(table) if _is_data(row, numeric)), None)
    if start is None:
        raise InputError(f"{source}: no readings found; expected rows of a level and a reading")
    heading_rows = _heading_rows(table[:start], table[start], numeric, readings)
    headings = {c: words.plain(" ".join(row.cell(c) for row in heading_rows)) for c in numeric}
    body = [row for row in table[start:] if all(row.cells != h.cells for h in heading_rows)]
    if heading_rows:
        _require_headed(body, heading_rows, numeric, readings)

    groups = _choose_columns(headings, body, options.columns, readings)
    for columns in groups:
        _take_rows(body, columns, readings, side_by_side=len(groups) > 1)
    in_table = {row.place for row in (*heading_rows, *table[start:])}
    remarks = [row for row in rows if row.place not in in_table]
    _take_words(headings, groups[0], body, remarks, readings)
    return readings


def _take_setting(row: Row, readings: Readings) -> bool:
    """Read a line such as "# top_level: 255", which `gsdfdicom measure` writes."""
    if not (match := _SETTING.fullmatch(row.text[:1000])):
        return False
    key, value = match[1].lower(), match[2]
    if key == "through_calibration":
        readings.through_calibration = None if value.lower() in ("", "no", "none") else value
    elif key == "ambient_included":
        if value.lower() not in _ANSWERS:
            raise readings.error(row.place, f"ambient_included must be yes or no, not {value!r}")
        readings.ambient_included = _ANSWERS[value.lower()]
    else:
        number = readings.setting(row.place, key, value)
        if key == "top_level":
            readings.top = number
        else:
            readings.ambient_cd_m2 = number
    return True


def _is_ambient_note(row: Row) -> bool:
    """A label and a figure, such as "Ambient;0,3", which may stand anywhere."""
    label = words.plain(next(filter(None, row.cells), ""))
    return bool(words.AMBIENT.search(label)) and any(map(is_number, row.cells))


def _upright(rows: list[Row]) -> list[Row]:
    """Turn a table that runs across the page."""
    numeric = [row for row in rows if sum(map(is_number, row.cells)) > 1]
    if not 1 <= len(numeric) <= 2 or any(sum(map(is_number, r.cells)) < 8 for r in numeric):
        return rows
    turned = []
    for c in range(max(len(row.cells) for row in numeric)):
        cells = [row.cell(c) for row in numeric]
        if any(cells):
            turned.append(Row(f"{numeric[-1].place}, column {c + 1}", " ".join(cells), cells))
    return turned


def _numeric_columns(rows: list[Row]) -> list[int]:
    counts = Counter(c for row in rows for c, cell in enumerate(row.cells) if is_number(cell))
    most = max(counts.values(), default=0)
    return sorted(c for c, count in counts.items() if count >= min(3, max(most - 1, 1)))


def _is_data(row: Row, numeric: list[int]) -> bool:
    cells = [cell for c in numeric if (cell := row.cell(c))]
    if len(numeric) > 2:  # a derived column often starts with a dash
        return sum(map(is_number, cells)) > max(1, len(cells) / 2)
    return bool(cells) and len(cells) == len(numeric) and all(map(is_number, cells))


def _heading_rows(
    above: list[Row], first: Row, numeric: list[int], readings: Readings
) -> list[Row]:
    """The names right above the numbers, and the units under them if those have their own row."""
    above = [row for row in above if re.search(r"[^-=+:|_\s]", row.text)]
    if not above:
        return []
    last = above[-1]
    cells = [last.cell(c) for c in numeric]
    if len(last.cells) <= len(first.cells) + is_number(cells[0]) and any(
        re.fullmatch(r"[-+<>]?[\d.,oO]*\d[\d.,oO]*\S?", cell) for cell in cells
    ):
        # A mistyped first reading must not pass for a heading.
        wrong = next((cell for cell in cells if not is_number(cell)), "")
        raise readings.error(
            last.place, f"{wrong!r} is not a number" if wrong else "a cell is empty"
        )
    units = all(re.fullmatch(r"|-|[(\[].*[)\]]|%|cd/m.*|fL|OD", cell) for cell in cells)
    if units and len(above) > 1:
        return above[-2:]
    return [last] if sum(map(bool, cells)) >= min(2, len(cells)) or not cells[0] else []


def _require_headed(
    body: list[Row], heading_rows: list[Row], numeric: list[int], readings: Readings
) -> None:
    """More numbers than headings: a decimal comma in a comma-separated file does that."""
    width = max(len(row.cells) for row in heading_rows)
    for row in body:
        if width > 1 and any(map(is_number, row.cells[width:])):
            raise readings.error(
                row.place,
                f"{len(row.cells)} cells stand under {width} headings; "
                "if a comma is the decimal mark, separate the cells with semicolons",
            )


def _choose_columns(
    headings: dict[int, str], body: list[Row], given: Sequence[int] | None, readings: Readings
) -> list[list[int]]:
    """For each block of the table: the level's column, or R, G and B, or none; then the value's."""
    if given is not None:
        columns = [n - 1 for n in given]
        if len(columns) not in (1, 2, 4) or len(set(columns) & set(headings)) != len(columns):
            having = ", ".join(str(c + 1) for c in headings)
            raise InputError(
                f"{readings.source}: --columns takes LEVEL,READING or R,G,B,READING, "
                f"from the columns that hold numbers: {having}"
            )
        return [columns]
    numeric, names = list(headings), list(headings.values())
    if len(numeric) == 1:
        return [numeric]
    if len(numeric) == 2:
        return [_level_then_value(numeric, headings, body)]
    if len(names) % 2 == 0 and names[0] != names[1] and names == names[:2] * (len(names) // 2):
        pairs = [numeric[i : i + 2] for i in range(0, len(numeric), 2)]
        return [_level_then_value(pair, headings, body) for pair in pairs]

    measured = {c: name for c, name in headings.items() if not words.DERIVED.search(name)}
    measured = {
        c: name
        for c, name in measured.items()
        if not words.AMBIENT.search(name) or words.includes_ambient(name) is not None
    }
    values = [c for c, name in measured.items() if words.unit_named(name)]
    others = {c: name for c, name in measured.items() if c not in values}
    rgb = [c for channel in words.CHANNELS for c, name in others.items() if channel.search(name)]
    levels = [c for c, name in others.items() if words.LEVEL.search(name) and c not in rgb]
    if p_values := [c for c in levels if re.match(r"p[- ]?v", others[c])]:
        levels = p_values
    levels = levels or (rgb if len(rgb) == 3 else [])
    levels = levels or [c for c, name in others.items() if words.COUNTER.search(name)]
    if not values:
        values = [c for c in others if c not in levels and not words.COUNTER.search(others[c])]
    if len(values) == 1 and (len(levels) == 1 or (len(rgb) == 3 and levels == rgb)):
        return [[*levels, *values]]
    if len(numeric) == 4 and not any(names) and _are_near_greys(body, numeric[:3]):
        return [numeric]
    listed = ", ".join(f"{c + 1} {name!r}" if name else str(c + 1) for c, name in headings.items())
    raise InputError(
        f"{readings.source}: which of columns {listed} hold the level and the reading? "
        f"Give their numbers, as in --columns {numeric[0] + 1},{numeric[1] + 1}"
    )


def _level_then_value(pair: list[int], headings: dict[int, str], body: list[Row]) -> list[int]:
    def likeness_to_levels(c: int) -> tuple[bool, ...]:
        cells = [re.sub(r"[.,]0*$", "", row.cell(c)) for row in body if is_number(row.cell(c))]
        whole = all(map(str.isdecimal, cells))
        has_top = not set(cells).isdisjoint(map(str, USUAL_TOPS))
        named = bool(words.LEVEL.search(headings[c]))
        return not words.unit_named(headings[c]), whole and has_top, named, whole

    return sorted(pair, key=likeness_to_levels, reverse=True)


def _are_near_greys(body: list[Row], columns: list[int]) -> bool:
    rgb = [[row.cell(c) for c in columns] for row in body]
    return all(
        all(map(str.isdecimal, cells)) and max(map(int, cells)) - min(map(int, cells)) <= 1
        for cells in rgb
    )


def _take_rows(
    body: list[Row], columns: list[int], readings: Readings, *, side_by_side: bool
) -> None:
    everywhere = decimal_marks(row.cell(c) for row in body for c in columns)
    marks = [decimal_marks(row.cell(c) for row in body) or everywhere for c in columns]
    for i, c in enumerate(columns[:-1]):
        if not decimal_marks(row.cell(c) for row in body):
            marks[i] = {""}  # among whole levels, 1,023 is one too
    last = max(i for i, row in enumerate(body) if is_number(row.cell(columns[-1])))
    unread = []
    for i, row in enumerate(body):
        cells = [row.cell(c) for c in columns]
        label = next(filter(None, row.cells), "")
        if words.SUMMARY.search(words.plain(label)) and not is_number(cells[0]):
            continue
        if (i > last and not re.match(r"[-+]?\d", "".join(cells))) or (
            side_by_side and not any(cells)
        ):
            continue
        if not cells[-1] and len(cells) > 1 and all(map(is_number, cells[:-1])):
            unread.append(row.place)
            continue
        if not all(cells):
            column = columns[cells.index("")] + 1
            raise readings.error(row.place, f"column {column} is empty in {row.text[:40]!r}")
        try:
            *level, value = map(to_number, cells, marks)
        except ValueError as error:
            raise readings.error(row.place, str(error)) from None
        readings.add(row.place, level, value)
    if unread:
        more = f", as were {len(unread) - 1} more" if len(unread) > 1 else ""
        readings.note(unread[0], f"a level without a reading was left out{more}")


def _take_words(
    headings: dict[int, str],
    columns: list[int],
    body: list[Row],
    remarks: list[Row],
    readings: Readings,
) -> None:
    """What the cells, the headings and then the titles say about units and ambient light."""
    heading = headings[columns[-1]]
    if re.match("(predicted|estimated) luminance with ambient", heading):
        raise readings.error(None, "this is a LUT with its predictions, not a meter's readings")
    if re.fullmatch("ddl.*|p[- ]?value|(gr[ae]y )?level", heading):
        raise readings.error(None, f"it has levels, under {heading!r}, but no readings")
    suffixes = {words.plain(unit_of(row.cell(columns[-1]))) for row in body} - {""}
    beside = {words.plain(row.cell(columns[-1] + 1)) for row in body}
    suffixes |= set(filter(words.UNIT_CELL.fullmatch, beside))
    if words.OTHER_UNIT.search(" ".join([*suffixes, heading])):
        raise InputError(
            f"{readings.source}: readings in {' '.join([heading, *suffixes]).strip()!r} are not "
            "luminance in cd/m2 or fL, nor optical density"
        )
    units = {words.unit_named(text) for text in (*suffixes, heading)} - {None}
    if len(units - {"luminance"}) > 1:
        raise InputError(f"{readings.source}: the readings are in more than one unit")
    readings.unit = next(iter(units - {"luminance"} or units), None)
    if len(columns) > 1:
        level = headings[columns[0]]
        readings.percent = bool(re.search("%|percent|prozent", level + body[0].cell(columns[0])))
        readings.counted = bool(words.COUNTER.search(level)) and not words.LEVEL.search(level)

    included = words.includes_ambient(heading)
    titled = set()
    for row in remarks:
        text = words.plain(row.text)
        if words.AMBIENT.search(text) and re.search(r"\d", re.sub(r"m\^?2", "", text)):
            readings.ambient_mentioned_at = f"{readings.source}, {row.place}"
            if words.includes_ambient(text) and included is None:
                readings.note(row.place, "if the readings hold this light, give --ambient-included")
            continue
        titled.add(words.unit_named(text))
        if included is None and words.AMBIENT.search(text):
            included = words.includes_ambient(text)
    for c, name in headings.items():
        if c not in columns and words.AMBIENT.search(name):
            readings.ambient_mentioned_at = f"{readings.source}, column {c + 1}"
    readings.title_units = {unit for unit in titled if unit}
    if readings.ambient_included is None:
        readings.ambient_included = included
