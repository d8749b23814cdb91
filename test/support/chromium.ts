import { chromium } from "playwright-core"
import { findChromium } from "./programs.ts"

const executablePath = findChromium()

export const hasChromium = executablePath !== undefined

/** Starts the machine's Chromium, which is to call nobody. */
export const launchChromium = () =>
  chromium.launch({ executablePath: executablePath!, args: ["--disable-gpu", "--disable-quic"] })
