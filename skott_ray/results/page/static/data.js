// Reading what packing.py wrote. The page's scripts are joined into one module, and share their names.

function nest(numbers, [length, ...rest]) {
  if (!rest.length) return Array.from(numbers, (number) => (Number.isFinite(number) ? number : NaN));
  const size = numbers.length / length;
  return Array.from({ length }, (_, index) => nest(numbers.subarray(index * size, (index + 1) * size), rest));
}

function unpack(_key, value) {
  if (value?.float32 === undefined) return value;
  const bytes = Uint8Array.from(atob(value.float32), (character) => character.charCodeAt(0));
  return nest(new Float32Array(bytes.buffer), value.shape);
}

function readData(id) {
  const script = document.getElementById(id);
  return script && JSON.parse(script.textContent, unpack);
}

const sweep = readData("sweep");
const looks = new Map(sweep.looks.map((look) => [look.id, look]));

// The looks come best first. More lines than colours cannot be read, so the rest start hidden, but for the baseline.
const MOST_AT_FIRST = 8;
const hiddenAlgorithms = new Set(sweep.looks.slice(MOST_AT_FIRST - 1).map((look) => look.id));
if (sweep.looks.length <= MOST_AT_FIRST) hiddenAlgorithms.clear();
hiddenAlgorithms.delete(0);

/** Pair each algorithm that is shown with its row of a measure: values, and how far intervals reach down and up. */
function seriesOf(algorithms, measure) {
  return algorithms
    .map((id, index) => {
      const [values, below, above = below] = measure[index];
      return { look: looks.get(id), values, below, above };
    })
    .filter(({ look }) => !hiddenAlgorithms.has(look.id))
    .sort((one, other) => one.look.id - other.look.id);
}
