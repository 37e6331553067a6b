"""The README's charts: horizontal bars."""
import math
from typing import Dict, Sequence, Tuple
from xml.sax.saxutils import escape

LEFT, WIDTH, TOP, ROW = 350, 370, 40, 24
OURS, THEIRS = "#2a6f97", "#a8adb3"


def draw(title: str, bars: Sequence[Tuple[str, float, str, str]]) -> str:
    """A bar is its label, its share of the width, its figure and its colour."""
    height = TOP + ROW * len(bars) + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="800" height="{height}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        f'<text x="400" y="22" text-anchor="middle" font-size="14">{escape(title)}</text>',
    ]
    for number, (label, share, figure, colour) in enumerate(bars):
        y, length = TOP + ROW * number, max(1, share * WIDTH)
        parts += [
            f'<text x="{LEFT - 8}" y="{y + 13}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{length:.0f}" height="17" fill="{colour}"/>',
            f'<text x="{LEFT + length + 6:.0f}" y="{y + 13}">{figure}</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])


def speed(ratios: Dict[str, float]) -> str:
    most = math.log(max(2, *ratios.values()))
    return draw(
        "The fastest peer's processor time per command over listpackd's (log scale, from 1x)",
        [(label, math.log(x) / most, f"{x:.1f}x", OURS) for label, x in ratios.items()],
    )


def waiting(sizes: Dict[str, Dict[str, float]], redis_version: str) -> str:
    """By library, and then by server."""
    most = max(size for by_server in sizes.values() for size in by_server.values())
    return draw(
        "Resident memory for each waiting job, under the real libraries",
        [
            (
                f"{library} on {name}" + (f" {redis_version}" if name == "Redis" else ""),
                size / most,
                f"{size:,.0f} bytes",
                OURS if name == "listpackd" else THEIRS,
            )
            for library, by_server in sizes.items()
            for name, size in by_server.items()
        ],
    )
