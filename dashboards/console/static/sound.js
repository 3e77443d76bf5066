// Sounds for each new urgent problem on Now, and when the page stops being live. Off until chosen.

const TONES_HZ = [880, 660, 880, 660];
const TONE_SECONDS = 0.22;

const choice = document.getElementById("sound");
let audio;

choice.checked = localStorage.getItem("sound") === "on";
choice.addEventListener("change", () => {
  localStorage.setItem("sound", choice.checked ? "on" : "off");
  if (choice.checked) play(); // so that the volume can be judged
  showIfBlocked();
});
// Browsers allow no sound until someone has used the page.
for (const use of ["click", "keydown"]) document.addEventListener(use, () => audio?.resume());
document.addEventListener("relevo:refreshed", ({ detail }) => check(detail.fault));
check(null);

// What has been heard outlives a reload, so a problem that comes during one is not missed.
function check(fault) {
  const heard = JSON.parse(sessionStorage.getItem("heard"));
  const urgent = [...document.getElementById("urgent").value.split(" "), fault].filter(Boolean);
  sessionStorage.setItem("heard", JSON.stringify(urgent));
  const known = new Set(heard ?? urgent);
  if (choice.checked && urgent.some((name) => !known.has(name))) play();
  if (choice.checked) open();
}

function open() {
  if (!audio) {
    audio = new AudioContext();
    audio.addEventListener("statechange", showIfBlocked);
    setTimeout(showIfBlocked, 500); // one that is allowed takes a moment to start
  }
  return audio;
}

function showIfBlocked() {
  document.getElementById("sound-blocked").hidden = !choice.checked || audio?.state === "running";
}

function play() {
  const start = open().currentTime;
  const tone = new OscillatorNode(audio, { type: "triangle" });
  TONES_HZ.forEach((hz, n) => tone.frequency.setValueAtTime(hz, start + n * TONE_SECONDS));
  tone.connect(new GainNode(audio, { gain: 0.3 })).connect(audio.destination);
  tone.start(start);
  tone.stop(start + TONES_HZ.length * TONE_SECONDS);
}
