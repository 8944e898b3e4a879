"""The loop closing, as a GIF for slides."""

import itertools
import math
import warnings
from collections.abc import Callable

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from eeg_features.errors import InputError
from pkpd.io.output import AnyPath, output_file
from pkpd.report.axes import short
from pkpd.report.style import BLUE, GREEN, VERMILION, style
from studies.lesson.record import Record, example

_FRAME_MS, _PAUSE_MS = 70, 1800
_SHADES = 8


def write_animation(path: AnyPath, record: Record | None = None, *, width: int = 1280) -> None:
    """Write a GIF in which ke0 falls from no delay until the loop closes, goes too far, and comes back."""
    if not 320 <= width <= 3840:
        raise InputError(f"--width is {width}. Give 320 to 3840 pixels.")
    record = record or example()
    with output_file(path) as draft, style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        paint, palette = _painter(record, width), _palette()
        ke0s, captions, durations = zip(*_script(record), strict=True)
        frames = [
            picture.quantize(palette=palette, dither=Image.Dither.NONE)
            for picture in map(paint, ke0s, captions)
        ]
        frames[0].save(
            draft, "GIF", save_all=True, append_images=frames[1:], duration=list(durations), loop=0
        )


def _script(record: Record) -> list[tuple[float, str, int]]:
    """Each frame's ke0, caption and duration."""

    def move(start: float, stop: float, frames: int, caption: str) -> list[tuple[float, str, int]]:
        return [(ke0, caption, _FRAME_MS) for ke0 in np.geomspace(start, stop, frames + 2)[1:-1]]

    (slowest, fastest), best = record.ke0_range, record.collapse.ke0
    if math.isnan(best):
        no_delay = (math.inf, "No delay", _PAUSE_MS)
        return [no_delay, *move(fastest, slowest, 30, "Adding delay"), (slowest, "No ke0 fits", _PAUSE_MS)]
    found = "Best fit, but flagged" if record.collapse.flags else "Best fit: the loop collapses"
    return [
        (math.inf, "No delay: a loop", _PAUSE_MS),
        *move(fastest, best, 20, "Adding delay"),
        (best, found, _PAUSE_MS),
        *move(best, best / 2.5, 7, "Too slow"),
        (best / 2.5, "Too slow: Ce lags the effect", _PAUSE_MS),
        *move(best / 2.5, best, 7, "Too slow"),
        (best, found, _PAUSE_MS),
    ]


def _painter(record: Record, width: int) -> Callable[[float, str], Image.Image]:
    """Draw what stays still, and return the function that paints a ke0 and a caption over it."""
    dataset, effect, at = record.dataset, record.subject.effect, record.observed_at
    unit = dataset.time_unit
    figure = Figure(figsize=(6.4, 3.2), dpi=width / 6.4)
    axes = figure.subplot_mosaic([["conc", "loop"], ["effect", "loop"]])
    held = "default" if record.interpolation == "linear" else "steps-post"
    (measured,) = axes["conc"].plot(record.time, record.conc, color="black", drawstyle=held, label="measured")
    start = record.ce(record.ke0_range[0])
    (ce_line,) = axes["conc"].plot(record.time, start, color=GREEN, lw=2.6, label="effect site")
    axes["conc"].set_title(short(dataset.conc_label, 32), loc="left")
    axes["effect"].sharex(axes["conc"])
    axes["effect"].set_title(short(dataset.effect_label, 32), loc="left")
    axes["effect"].set_xlabel(f"Time ({unit})")
    axes["conc"].tick_params(labelbottom=False)
    axes["loop"].plot(record.conc[at], effect.value, color="0.85", zorder=0)
    axes["loop"].set(xlabel="Effect-site concentration", ylabel=short(dataset.effect_label, 32))
    axes["loop"].set_xlim(axes["conc"].get_ylim())
    size = 5 if len(effect) < 500 else 2
    across = {"effect": effect.time, "loop": record.conc[at]}
    limbs = [
        [
            axes[panel].plot(x, effect.value, ".", color=colour, label=name, ms=size)[0]
            for panel, x in across.items()
        ]
        for colour, name in ((VERMILION, "drug rising"), (BLUE, "drug falling"))
    ]
    keys = [*axes["conc"].lines, *axes["effect"].lines]
    figure.legend(
        handles=keys, loc="outside lower right", ncols=4, fontsize=8, markerscale=2, handletextpad=0.4
    )
    figure.text(0.01, 0.03, short(record.title, 24), fontsize=8, va="bottom")

    title = axes["loop"].set_title("Room for\ntwo lines", loc="left")
    canvas = FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    title.set_text("")
    moving = [ce_line, measured, *itertools.chain(*limbs), title]
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    def paint(ke0: float, caption: str) -> Image.Image:
        ce = record.conc if ke0 == math.inf else record.ce(ke0)
        ce_line.set_ydata(ce)
        going_up = np.gradient(ce[at]) >= 0
        for (in_time, in_loop), keep in zip(limbs, (going_up, ~going_up), strict=True):
            in_time.set_data(effect.time[keep], effect.value[keep])
            in_loop.set_data(ce[at][keep], effect.value[keep])
        rate = f"ke0 {_figures(ke0)} /{unit}, half-time {_figures(math.log(2) / ke0)} {unit}"
        title.set_text(f"{caption}\n{rate if ke0 < math.inf else 'Ce = C'}")
        canvas.restore_region(background)
        for artist in moving:
            figure.draw_artist(artist)
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    return paint


def _figures(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def _palette() -> Image.Image:
    """Each ink faded to white. One small palette for all frames keeps the file small and free of flicker."""
    inks = np.array([to_rgb(colour) for colour in ("black", BLUE, GREEN, VERMILION)])
    shades = 1 - np.linspace(0, 1, _SHADES)[:, None, None] * (1 - inks)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * shades).astype(np.uint8).tobytes())
    return palette
