"""What an analysis found, as plain text: a sentence, and a table with a row for each setup.

The terminal's summary, a notebook and the report all show it.
"""

from __future__ import annotations

import html
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hmfmpi.inputs.keys import format_swept
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.headlines import Headline, Results, measured
from hmfmpi.wording import plural, rounded, rounded_interval, rounded_theory

#: Of a number's theories, the last ones are given. They are the most complete.
MOST_THEORIES = 2
#: A note that begins "No" says why nothing was measured, unless it goes on to name a prediction or an error bar.
_NO_MEASUREMENT = re.compile(r"No (?!(\S+ )?(theory|prediction|solution|curve|state|error)\b(?!, and no))")
#: How a sentence names the unit of a time or of a rate, by its label.
_UNITS = {
    "standard time": "in standard units of time",
    "dynamical time": "in dynamical times",
    "model time": "in the model's units of time",
    "1 / standard time": "per standard unit of time",
    "1 / dynamical time": "per dynamical time",
    "1 / model time": "per unit of the model's time",
}
_PLAIN = {r"\mathbf{m}": "m", r"\tau": "τ", r"\chi": "χ", r"\lambda": "λ", "$": ""}


class Conclusion(NamedTuple):
    """The answer to a campaign's question."""

    #: The answer with its error and its theory; or why there is none.
    sentence: str
    #: The table's columns: the swept keys, and then each number with its theories. None is empty.
    header: list[str]
    #: A row for each setup. A number that the setup lacks is "-".
    rows: list[list[str]]
    #: What was fitted across the setups, such as a power of N.
    fits: list[str]

    def as_html(self) -> str:
        """Return the sentence, the table and the fits, for a notebook."""
        lines = [_tagged("th", self.header), *(_tagged("td", row) for row in self.rows)]
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        return f"{_tagged('p', [self.sentence])}<table>{table}</table>{_tagged('p', self.fits)}"


def _tagged(tag: str, texts: Sequence[str]) -> str:
    return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)


def conclusion_of(results: Results, answers: Sequence[Headline], fits: Sequence[str]) -> Conclusion:
    """Return the conclusion, from the numbers that would answer the question. The first is the main one."""
    numbers = [number for number in measured(answers, results) if not _is_trivial(number, results)]
    numbers = [number._replace(label=results[0].model_words.applied_to(number.label)) for number in numbers]
    if not numbers:
        sentence = _why_no_answer(results)
    elif len(results) == 1:
        main, *others = (_sentence_for_setup(number, results[0]) for number in numbers)
        sentence = " ".join([main, *_explanations(numbers[0], results), *others])
    else:
        sentence = " ".join([_sentence_for_sweep(numbers[0], results), *_explanations(numbers[0], results)])
    if count := _too_few_for_error(numbers if len(results) == 1 else numbers[:1], results):
        sentence += f" With {plural(count, 'realisation')} there is no error bar."
    if not all(result.finished for result in results):
        sentence += " The campaign is unfinished."
    header, *rows = zip(*_columns(results, numbers), strict=True)
    return Conclusion(sentence, list(header), list(map(list, rows)), list(fits))


def _plain(label: str) -> str:
    """Return an axis's label without its LaTeX."""
    for latex, text in _PLAIN.items():
        label = label.replace(latex, text)
    return label


def _known(result: SetupResult, path: str) -> float | None:
    value = result.get(path)
    return float(value) if value is not None and math.isfinite(value) else None


def _theories(number: Headline, results: Results) -> dict[str, str]:
    """Return the names of the theories that any of the setups has, by path."""
    known = [path for path in number.theory_labels if any(_known(result, path) is not None for result in results)]
    return {path: _plain(number.theory_labels[path]) for path in known[-MOST_THEORIES:]}


def _is_trivial(number: Headline, results: Results) -> bool:
    """Say whether a number and its theories are 0 throughout, as is the frequency of a wave that only grows."""
    return not any(_known(result, path) for result in results for path in (number.path, *number.theory_labels))


def _with_error(number: Headline, result: SetupResult) -> str:
    """Return a setup's value with its error, or with its interval."""
    value = _known(result, number.path)
    if value is None or number.interval is None:
        return rounded(value, number.error_of(result))
    low, high = (_known(result, end) for end in number.interval)
    return rounded(value) if low is None else rounded_interval(value, low, high)


def _theory_value(number: Headline, result: SetupResult, path: str) -> str:
    """Return a theory's value, with enough figures to be compared with the measured one."""
    return rounded_theory(_known(result, path), number.error_of(result))


def _too_few_for_error(numbers: Sequence[Headline], results: Results) -> int:
    """Return the largest count of realisations that was too few to give one of these numbers an error; or 0."""

    def has_too_few(number: Headline, result: SetupResult) -> bool:
        if _known(result, number.path) is None:
            return False
        if number.interval:
            return _known(result, number.interval[0]) is None
        return result.realisations == 1 and number.error_of(result) is None

    return max((one.realisations for one in results for number in numbers if has_too_few(number, one)), default=0)


def _subject(number: Headline, result: SetupResult) -> str:
    """Return the start of a sentence on a number, with its unit if it is a time or a rate."""
    name = f"The {_plain(number.label).removeprefix('the ')}"
    quantity = result.arrays.get(number.path)
    return f"{name}, {_UNITS[quantity.unit]}," if quantity and quantity.unit in _UNITS else name


def _is_only_noise(number: Headline, result: SetupResult, theory_path: str) -> bool:
    """Say whether a number and its theory both lie within the noise about 0, so that their gap means nothing."""
    value, theory = _known(result, number.path), _known(result, theory_path)
    if number.largest_noise is None or value is None or theory is None:
        return False
    return max(theory, value - 2 * (number.error_of(result) or 0)) < number.largest_noise(result)


def _explanations(number: Headline, results: Results) -> Iterator[str]:
    """Yield the sentences that a reader needs to understand the main number, and its distance from a theory."""
    if number.meaning:
        yield number.meaning(results)
    if number.interval and any(_known(result, number.interval[0]) is not None for result in results):
        yield "The brackets hold the true value about two times in three, as an error bar does."
    paths = _theories(number, results)
    if count := sum(any(_is_only_noise(number, result, path) for path in paths) for result in results):
        where = "Here" if len(results) == 1 else f"In {plural(count, 'setup')}"
        yield (
            f"{where} it and a theory both lie near 0, and are not compared. The theory is for infinitely many "
            "particles, while the noise of N keeps |m| at about 1/√N, and higher near a transition."
        )


def _sentence_for_setup(number: Headline, result: SetupResult) -> str:
    names = _theories(number, [result])
    theories = (f"; {name}: {_theory_value(number, result, path)}" for path, name in names.items())
    return f"{_subject(number, result)} is {_with_error(number, result)}{''.join(theories)}."


def _sentence_for_sweep(number: Headline, results: Results) -> str:
    """Return the range of a number, and how far it lies from each theory at worst."""
    having = sorted((one for one in results if _known(one, number.path) is not None), key=lambda one: one[number.path])
    setups = plural(len(results), "setup")
    if len(having) < len(results):
        setups = f"{len(having)} of the {setups}"
    low, high = _with_error(number, having[0]), _with_error(number, having[-1])
    extent = f"is {low}" if len(having) == 1 else f"ranges from {low} to {high}"
    sentence = f"{_subject(number, having[0])} {extent} in {setups}."
    gaps = []
    for path, name in _theories(number, having).items():
        in_errors = [
            abs(result[number.path] - theory) / error
            for result in having
            if (theory := _known(result, path)) is not None and (error := number.error_of(result))
            if not _is_only_noise(number, result, path)
        ]
        if in_errors:
            gaps.append(f"{max(in_errors):.1f} error bars from {name}")
    return f"{sentence} At worst it lies {', and '.join(gaps)}." if gaps else sentence


def _why_no_answer(results: Results) -> str:
    """Return the note that says why no number was measured, if the setups agree on one."""
    reasons = {next(filter(_NO_MEASUREMENT.match, result.notes), None) for result in results}
    if reasons == {None}:
        return "The results have no single number with an error."
    return str(reasons.pop()) if len(reasons) == 1 else "No setup has an answer. The notes say why."


def _columns(results: Results, numbers: Sequence[Headline]) -> Iterator[list[str]]:
    """Yield each column of the table, with its heading first."""
    for key in results[0].sweep_point.swept or ("particles",):
        yield [key, *(format_swept(result.sweep_point.values[key]) for result in results)]
    for name in ("realisations", "t_end"):
        cells = [f"{result[name]:.6g}" for result in results]
        if len(set(cells)) > 1:
            yield [name, *cells]
    for times in dict.fromkeys(tuple(number.times(results)) for number in numbers):
        if len(set(times) - {"-"}) > 1:
            yield ["last t", *times]
    for number in numbers:
        yield [_plain(number.label).removeprefix("the "), *(_with_error(number, result) for result in results)]
        for path, name in _theories(number, results).items():
            yield [name, *(_theory_value(number, result, path) for result in results)]
