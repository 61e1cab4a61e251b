"""`python -m tests.soak.inputs.fuzzer FOLDER RUNS [PARSER...]` fuzzes parsers, each in a process of its own.

atheris steers by the coverage of our code. Where it is missing, the samples are damaged at random. Either way the seed
is STAGEWISE_TEST_SEED. FOLDER/PARSER gets the counts, and any input that failed.
"""

import importlib.util
import json
import multiprocessing
import random
import sys
import time
import warnings
from contextlib import nullcontext
from pathlib import Path

from tests.soak.inputs.mutation import damaged_bytes
from tests.soak.scale import SEED

GUIDED = importlib.util.find_spec("atheris") is not None
MOST_SECONDS, MOST_MIB = 5, 1_500
_OURS = [f"stagewise.service.{name}" for name in ("files", "api.decoding", "api.paging", "audit.checkpoints")]
_OURS += ["stagewise.storage.backup.file"]
_OURS += [f"stagewise.service.pages.{name}" for name in ("forms", "data_fields", "shortlist")]


def fuzz(parser, words, folder, runs):
    counts = {"read": 0, "refused": 0}

    def attempt(data):
        started = time.process_time()
        try:
            parser.parse(data)
            counts["read"] += 1
        except parser.error as error:
            str(error).encode()
            counts["refused"] += 1
        assert time.process_time() - started < MOST_SECONDS
        if sum(counts.values()) >= runs:  # libFuzzer ends the process itself
            (folder / "counts.json").write_text(json.dumps(counts))

    (folder / "corpus").mkdir(parents=True)
    for index, sample in enumerate(parser.samples):
        parser.parse(sample)
        (folder / "corpus" / str(index)).write_bytes(sample)
    if not GUIDED:
        draw = random.Random(SEED)
        for _ in range(runs):
            (folder / "last-input").write_bytes(data := damaged_bytes(draw.choice(parser.samples), draw, words))
            attempt(data)
        return
    import atheris

    (folder / "words").write_text("".join('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in words))
    flags = {"runs": runs, "seed": SEED, "dict": folder / "words", "artifact_prefix": f"{folder}/", "verbosity": 0}
    flags |= {"reload": 0, "timeout": 120, "rss_limit_mb": MOST_MIB, "len_control": 0, "mutate_depth": 2}

    def mutate(data, longest, seed):
        draw = random.Random(seed)
        if draw.random() < 0.25:
            return atheris.Mutate(data, longest)
        # The corpus fills up with what is refused early, so half start again from a sample.
        return damaged_bytes(draw.choice([data, draw.choice(parser.samples)]), draw, words)[:longest]

    arguments = ["fuzzer", str(folder / "corpus"), *(f"-{key}={value}" for key, value in flags.items())]
    atheris.Setup(arguments, attempt, custom_mutator=mutate)
    atheris.Fuzz()


def main(folder, runs, *names):
    # A warning would go to the server's log, and could quote a cell there.
    warnings.simplefilter("error", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    instrumented = nullcontext()
    if GUIDED:
        import atheris

        instrumented = atheris.instrument_imports(include=_OURS, enable_loader_override=False)
    with instrumented:
        importlib.import_module("stagewise.service.files.workbook")
        from tests.soak.inputs.parsers import PARSERS, WORDS
    for name in names or PARSERS:
        arguments = PARSERS[name], WORDS, Path(folder, name), int(runs) // PARSERS[name].cost
        print(f"Fuzzing {name}", file=sys.stderr, flush=True)
        (process := multiprocessing.get_context("fork").Process(target=fuzz, args=arguments)).start()
        process.join()
        Path(folder, name, "status").write_text(str(process.exitcode))


if __name__ == "__main__":
    main(*sys.argv[1:])
