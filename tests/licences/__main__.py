"""`make licences`: rewrites docs/licences.md."""

from tests.licences import listing

rows, pins = listing.installed_rows(), listing.pins()
if others := [f"{name} {version}" for name, version, _ in rows if pins.get(name) != version]:
    raise SystemExit(f"constraints.txt does not pin these installed versions: {', '.join(others)}")
listing.PAGE.write_text(listing.page(rows))
print(f"{listing.PAGE.relative_to(listing.ROOT)} lists {len(rows)} packages.")
