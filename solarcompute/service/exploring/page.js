// The server draws each view and escapes its text. Everything else that it sends is set here as text, never as HTML.
const $ = (selector, within = document) => within.querySelector(selector);
const make = (tag, properties, ...children) => {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
};
const token = new URLSearchParams(location.search).get("token");
const EVERYWHERE = "";

const question = { place: EVERYWHERE, chosen: {}, values: Object.create(null) };
let form = null; // the latest description of the controls
let shownBody = null; // the question behind the view on screen
let asking = false;
let lastMoved = null;

async function request(path, body) {
  let response;
  try {
    response = await fetch(path, { method: body ? "POST" : "GET", body, headers: { "X-Token": token } });
  } catch {
    throw new Error("The server does not answer. Is solarcompute explore still running?");
  }
  if (!response.ok) throw new Error(await response.text());
  return response;
}

function say(text, failed = false) {
  $("#status").textContent = text;
  $("#status").classList.toggle("failed", failed);
}

// One question is out at a time, and the newest goes next. So answers come in order, and none pile up behind a slow one.
async function ask() {
  if (form) showValues();
  if (asking) return;
  asking = true;
  $("#view").ariaBusy = "true";
  const slow = setTimeout(() => say("Working…"), 400);
  let body;
  do {
    body = JSON.stringify(question);
    try {
      const answer = await (await request("/answer", body)).json();
      show(answer, body, body === JSON.stringify(question));
    } catch (error) {
      say(error.message, true);
      $("#view").classList.add("stale");
    }
  } while (body !== JSON.stringify(question));
  clearTimeout(slow);
  asking = false;
  $("#view").ariaBusy = "false";
}

function show(answer, body, isNewest) {
  if (isNewest || !form) {
    showForm(answer);
    showFaults(answer.faults);
  } else {
    say("Working…");
  }
  if (answer.faults.length) return;
  shownBody = body;
  showView(answer.html, answer.place);
  $("#cautions").replaceChildren(...answer.warnings.map((text) => make("li", {}, text)));
  if ($("#downloads").hidden) {
    $("#files").append(...answer.files.map((file) => make("button", { type: "button", onclick: () => save(file) }, file)));
    $("#downloads").hidden = false;
  }
}

async function save(file) {
  try {
    const href = URL.createObjectURL(await (await request(`/download/${file}`, shownBody)).blob());
    make("a", { href, download: file }).click();
    setTimeout(() => URL.revokeObjectURL(href), 10000);
  } catch (error) {
    say(error.message, true);
  }
}

function setValue(place, name, text) {
  const own = (question.values[place] ??= {});
  if (text.trim() === "") delete own[name];
  else own[name] = text;
  if (!Object.keys(own).length) delete question.values[place];
  lastMoved = { place, control: name };
  ask();
}

function pick(place) {
  question.place = $("#place").value = place;
  ask();
}

// Elements are made again only when their list changes, so that a slider in the hand stays in it.
function showForm(next) {
  const changed = (key) => !form || JSON.stringify(key(form)) !== JSON.stringify(key(next));
  $("#introduction").textContent = next.introduction;
  if (changed((each) => each.places)) {
    const options = next.places.map((place) => new Option(`in ${place}`, place));
    $("#place").replaceChildren(new Option("everywhere", EVERYWHERE), ...options);
    $("#place").value = question.place;
    $("#where").hidden = !next.places.length;
    $("#view").classList.toggle("pickable", next.places.length > 0);
  }
  if (changed((each) => each.choices)) $("#choices").replaceChildren(...next.choices.map(makeChoice));
  if (changed((each) => each.controls.map((control) => control.name))) {
    $("#controls").replaceChildren(...next.controls.map(makeControl));
  }
  form = next;
  showValues();
}

function makeChoice({ name, label, options }) {
  const entries = options.map(([key, text]) => new Option(text, key, false, key === question.chosen[name]));
  const list = make("select", { name }, ...entries);
  list.onchange = () => {
    question.chosen[name] = list.value;
    ask();
  };
  return make("label", { className: "list" }, label, list);
}

function makeControl({ name, label, unit }, index) {
  const control = $("#control").content.firstElementChild.cloneNode(true);
  const [slider, box] = control.querySelectorAll("input");
  control.dataset.name = name;
  $("label", control).append(label, " ", make("span", {}, unit));
  box.id = $("label", control).htmlFor = `box-${index}`;
  $(".hint", control).id = `hint-${index}`;
  $(".fault", control).id = `fault-${index}`;
  slider.ariaLabel = `${label}, ${unit}`;
  for (const input of [slider, box]) input.setAttribute("aria-describedby", `hint-${index} fault-${index}`);
  slider.oninput = () => setValue(question.place, name, slider.value);
  box.onchange = () => setValue(question.place, name, box.value);
  return control;
}

// A box is empty until its control is moved. Its placeholder is the value that then holds.
function showValues() {
  form.controls.forEach(({ name, usual, hint, slider: [min, max, step] }, index) => {
    const control = $("#controls").children[index];
    const [slider, box] = control.querySelectorAll("input");
    const own = question.values[question.place]?.[name];
    const inherited = question.values[EVERYWHERE]?.[name] ?? usual;
    Object.assign(slider, { min, max, step });
    slider.value = own ?? inherited ?? max;
    box.placeholder = inherited ?? "–";
    const shown = JSON.stringify([question.place, own]);
    if (box.dataset.shown !== shown) box.value = own ?? ""; // otherwise, what is being typed stays
    box.dataset.shown = shown;
    control.classList.toggle("moved", own !== undefined);
    $(".hint", control).textContent = hint;
  });
  const changes = Object.entries(question.values).flatMap(([place, own]) =>
    Object.entries(own).map(([name, text]) => makeChange(place, name, text)),
  );
  const listed = (items) => [...items].map((item) => item.textContent).join();
  if (listed(changes) !== listed($("#changes").children)) $("#changes").replaceChildren(...changes);
  $("#changed").hidden = !changes.length;
}

function nameOf(place, name) {
  const label = form.controls.find((control) => control.name === name)?.label ?? name;
  return place === EVERYWHERE ? label : `${label} in ${place}`;
}

function makeChange(place, name, text) {
  const undo = make("button", { type: "button", ariaLabel: `Undo ${nameOf(place, name)}` }, "Undo");
  undo.onclick = () => {
    $(`.control[data-name="${CSS.escape(name)}"] input`)?.focus({ preventScroll: true });
    setValue(place, name, "");
  };
  const unit = form.controls.find((control) => control.name === name)?.unit ?? "";
  const amount = unit.startsWith("$") ? `$${text}${unit.slice(1)}` : text + unit;
  return make("li", {}, make("span", {}, `${nameOf(place, name)}: ${amount}`), undo);
}

// A fault that names no control is put down to the one moved last.
function showFaults(given) {
  const faults = given.map((fault) => (fault.control ? fault : { ...fault, ...lastMoved }));
  for (const control of $("#controls").children) {
    const own = faults.filter((fault) => fault.control === control.dataset.name);
    const text = own.map(({ place, message }) => (place === question.place ? message : `${place || "Everywhere"}: ${message}`));
    $(".fault", control).textContent = text.join(" ");
    $("[type=text]", control).ariaInvalid = String(own.length > 0);
    control.classList.toggle("faulty", own.length > 0);
  }
  $("#view").classList.toggle("stale", faults.length > 0);
  const causes = faults.map(({ place, control, message }) => (control ? `${nameOf(place, control)}: ` : "") + message);
  say(faults.length ? `Not applied. ${causes.join(" ")}` : "", faults.length > 0);
}

const marks = (within) => [...within.querySelectorAll("[data-tip]")];

// Each picture is one stop for Tab, and the arrow keys move within it.
function showView(html, place) {
  const view = $("#view");
  const focused = marks(view).indexOf(document.activeElement);
  view.innerHTML = html;
  view.classList.remove("stale");
  for (const picture of view.querySelectorAll("[role=img]")) {
    picture.role = "group";
    for (const mark of picture.querySelectorAll("[data-place], .strip")) {
      const title = $("title", mark);
      mark.dataset.tip = mark.ariaLabel = title.textContent;
      title.remove();
      mark.role = mark.dataset.place && form.places.length ? "button" : "img";
      mark.classList.toggle("picked", mark.dataset.place === place);
      if (mark.role === "button") mark.ariaPressed = String(mark.dataset.place === place);
      mark.tabIndex = -1;
    }
    const entry = $(".picked", picture) ?? marks(picture)[0];
    if (entry) entry.tabIndex = 0;
  }
  showTip(null);
  marks(view)[focused]?.focus({ preventScroll: true });
}

function showTip(mark) {
  const tip = $("#tip");
  tip.hidden = !mark;
  if (!mark) return;
  tip.textContent = mark.dataset.tip;
  const { left, right, top, bottom } = mark.getBoundingClientRect();
  const widest = document.documentElement.clientWidth - tip.offsetWidth - 4;
  tip.style.left = `${Math.max(4, Math.min((left + right - tip.offsetWidth) / 2, widest))}px`;
  tip.style.top = `${top > tip.offsetHeight + 10 ? top - tip.offsetHeight - 6 : bottom + 6}px`;
}

function toggle(mark) {
  if (mark?.role === "button") pick(mark.dataset.place === question.place ? EVERYWHERE : mark.dataset.place);
}

const markOf = (event) => event.target.closest("[data-tip]");
const STEPS = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

for (const type of ["pointerover", "focusin"]) $("#view").addEventListener(type, (event) => showTip(markOf(event)));
for (const type of ["mouseleave", "focusout"]) $("#view").addEventListener(type, () => showTip(null));
addEventListener("scroll", () => showTip(document.activeElement.closest("[data-tip]")));
$("#view").onclick = (event) => toggle(markOf(event));
$("#view").onkeydown = (event) => {
  const mark = markOf(event);
  if (!mark) return;
  const siblings = marks(mark.ownerSVGElement);
  if (event.key in STEPS) {
    const next = siblings.at((siblings.indexOf(mark) + STEPS[event.key]) % siblings.length);
    for (const each of siblings) each.tabIndex = each === next ? 0 : -1;
    next.focus();
  } else if (event.key === "Enter" || event.key === " ") toggle(mark);
  else if (event.key === "Escape") showTip(null);
  else return;
  event.preventDefault();
};
$("#place").onchange = () => pick($("#place").value);
$("#reset").onclick = () => {
  question.values = Object.create(null);
  $(".control input").focus({ preventScroll: true });
  ask();
};

try {
  const run = await (await request("/run")).json();
  $("#title").textContent = run.title;
  document.title = run.title + (run.synthetic ? " (synthetic data)" : "");
  Object.assign($("#synthetic"), { textContent: run.synthetic, hidden: !run.synthetic });
  $("#warnings").hidden = !run.warnings.length;
  for (const [index, text] of run.warnings.entries()) {
    const item = make("li", {}, text);
    item.dataset.label = run.warning_labels[index];
    $("#warnings ul").append(item);
  }
  ask();
} catch (error) {
  say(error.message, true);
}
