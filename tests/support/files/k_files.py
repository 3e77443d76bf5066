"""K files as REE lays them out."""

import io
import zipfile


def k_file(title, rows, issued="2026;11;09;10;30;00"):
    return "".join(f"{line}\n" for line in [f"{title};", f"{issued};", *rows, "*"]).encode()


def day_row(day, values):
    slots = [*map(str, values), *[""] * (25 - len(values))]
    return f"{'LMXJVSD'[day.weekday()]} {day:%d};{';'.join(slots)};"


def quarter_rows(day, values):
    return [f"{day:%d/%m/%Y};{n // 4 + 1};{n % 4 + 1};{k};" for n, k in enumerate(values)]


def liquicomun(files, others=300):
    """Its other files have the same layout, under other titles."""
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for n in range(others):
            archive.writestr(f"C2_perd{n}_20261001_20261031", k_file(f"perd{n}", ["J 01;9.9;"]))
        for name, content in files.items():
            archive.writestr(name, content)
    return out.getvalue()
