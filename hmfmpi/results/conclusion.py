"""What an analysis found, as plain text: a sentence, and a table with a row for each setup.

The terminal's summary, a notebook and the report all show it.
"""

from __future__ import annotations

import html
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hmfmpi.inputs.keys import format_swept
from hmfmpi.results.analysis import SetupResult
from hmfmpi.results.headlines import Headline, Results, measured
from hmfmpi.wording import plural, rounded

#: Of a number's theories, the last ones are given. They are the most complete.
MOST_THEORIES = 2
#: A note that begins so tells of a missing prediction, and not of why nothing was measured.
_OF_PREDICTIONS = ("No theory", "No rearranged theory", "No Vlasov solution", "No prediction")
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
        sentence = " ".join(_sentence_for_setup(number, results[0]) for number in numbers)
    else:
        sentence = _sentence_for_sweep(numbers[0], results)
    if count := _too_few_for_error(numbers if len(results) == 1 else numbers[:1], results):
        sentence += f" With {plural(count, 'realisation')} there is no error."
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
    if low is None:
        return rounded(value)
    return f"{rounded(value)} ({rounded(low)} {'or more' if high is None else f'to {rounded(high)}'})"


def _too_few_for_error(numbers: Sequence[Headline], results: Results) -> int:
    """Return the largest count of realisations that was too few to give one of these numbers an error; or 0."""

    def has_too_few(number: Headline, result: SetupResult) -> bool:
        if _known(result, number.path) is None:
            return False
        if number.interval:
            return _known(result, number.interval[0]) is None
        return result.realisations == 1 and number.error_of(result) is None

    return max((one.realisations for one in results for number in numbers if has_too_few(number, one)), default=0)


def _subject(number: Headline) -> str:
    return f"The {_plain(number.label).removeprefix('the ')}"


def _sentence_for_setup(number: Headline, result: SetupResult) -> str:
    theories = (f"; {name}: {rounded(result[path])}" for path, name in _theories(number, [result]).items())
    return f"{_subject(number)} is {_with_error(number, result)}{''.join(theories)}."


def _sentence_for_sweep(number: Headline, results: Results) -> str:
    """Return the range of a number, and how far it lies from each theory at worst."""
    having = sorted((one for one in results if _known(one, number.path) is not None), key=lambda one: one[number.path])
    setups = plural(len(results), "setup")
    if len(having) < len(results):
        setups = f"{len(having)} of the {setups}"
    low, high = _with_error(number, having[0]), _with_error(number, having[-1])
    extent = f"is {low}" if len(having) == 1 else f"ranges from {low} to {high}"
    sentence = f"{_subject(number)} {extent} in {setups}."
    gaps = []
    for path, name in _theories(number, having).items():
        in_errors = [
            abs(result[number.path] - theory) / error
            for result in having
            if (theory := _known(result, path)) is not None and (error := number.error_of(result))
        ]
        if in_errors:
            gaps.append(f"{max(in_errors):.1f} error bars from {name}")
    return f"{sentence} At worst it lies {', and '.join(gaps)}." if gaps else sentence


def _why_no_answer(results: Results) -> str:
    """Return the note that says why no number was measured, if the setups agree on one."""
    reasons = set()
    for result in results:
        lacks = (note for note in result.notes if note.startswith("No ") and not note.startswith(_OF_PREDICTIONS))
        reasons.add(next(lacks, None))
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
    for number in numbers:
        yield [_plain(number.label).removeprefix("the "), *(_with_error(number, result) for result in results)]
        for path, name in _theories(number, results).items():
            yield [name, *(rounded(_known(result, path)) for result in results)]
