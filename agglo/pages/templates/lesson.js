// Checks a student's answers, in the handout and in the notebook. lesson_parts.html has the markup.

// A decimal comma, a percentage, a fraction, a power and the answer's unit are all read.
function numberIn(text) {
  const plain = text.replace("²", "^2").normalize("NFKC").replace(/\s/g, "").replace("−", "-")
    .replace(/^[>≥≈=~]+|(x|×|times|millions?)$/gi, "")
    .replace(/^\d{1,3}([.,])\d{3}(\1\d{3})+$/, (thousands) => thousands.replace(/\D/g, ""))
    .replaceAll(",", ".");
  const match = plain.match(/^([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)(?:(%)|([/⁄^])(\d+\.?\d*))?$/i);
  if (!match) return NaN;
  const [, first, percent, operator, second = 1] = match;
  return operator === "^" ? first ** second : first / (percent ? 100 : second);
}

function judged(question, given) {
  const { right, tolerance, mistakes, hint, choices } = question;
  if (given === "") return [null, choices.length ? "Choose an answer first." : "Enter a number first."];
  const value = numberIn(given);
  if (!Number.isFinite(value)) return [null, "That cannot be read as a number. Write it as 0.25 or 0,25."];
  const isNear = (other) => Math.abs(value - other) <= tolerance * Math.abs(other) + 1e-9;
  if (isNear(right)) return [true, "Right."];
  const mistake = mistakes.find(([wrong]) => isNear(wrong));
  if (mistake) return [false, `Not yet. ${mistake[1]}`];
  const isClose = !choices.length && Math.abs(value / right - 1) < Math.max(0.05, 2 * tolerance);
  return [false, isClose ? "Close. Check your arithmetic, and give three digits." : `Not yet. ${hint}`];
}

function checkAnswers(root) {
  for (const form of root.querySelectorAll(".question")) {
    const [question, verdict] = [JSON.parse(form.dataset.question), form.querySelector(".verdict")];
    form.addEventListener("input", () => (verdict.textContent = ""));
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      const [isRight, words] = judged(question, form.elements.given.value.trim());
      verdict.textContent = words;
      verdict.dataset.right = isRight;
    });
  }
}

// A slider moves among a few uneven values, so a screen reader must be told the value itself.
function followSlider(label, onMove) {
  const [input, values] = [label.querySelector("input"), JSON.parse(label.dataset.values)];
  input.addEventListener("input", () => {
    label.querySelector("output").textContent = values[input.valueAsNumber];
    input.setAttribute("aria-valuetext", values[input.valueAsNumber]);
    onMove(input.valueAsNumber);
  });
}
