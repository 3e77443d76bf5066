import { startForms } from "./forms.js";
import { startLive } from "./live.js";

startForms();
startLive();
