"""The README's chart: a bar for each workload, on a logarithmic scale."""
import math
from typing import Dict
from xml.sax.saxutils import escape

LEFT, WIDTH, TOP, ROW = 350, 380, 40, 24


def draw(ratios: Dict[str, float]) -> str:
    scale = WIDTH / math.log(max(2, *ratios.values()))
    height = TOP + ROW * len(ratios) + 10
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="800" height="{height}" '
        'font-family="sans-serif" font-size="12">',
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="400" y="22" text-anchor="middle" font-size="14">Redis\'s processor time per '
        "command over listpackd's (log scale, from 1x)</text>",
    ]
    for number, (label, ratio) in enumerate(ratios.items()):
        y, length = TOP + ROW * number, max(1, math.log(ratio) * scale)
        parts += [
            f'<text x="{LEFT - 8}" y="{y + 13}" text-anchor="end">{escape(label)}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{length:.0f}" height="17" fill="#2a6f97"/>',
            f'<text x="{LEFT + length + 6:.0f}" y="{y + 13}">{ratio:.1f}x</text>',
        ]
    return "\n".join([*parts, "</svg>\n"])
