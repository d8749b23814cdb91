/** The process around the commands: its arguments, its signals and its exit code. */
import * as NodeServices from "@effect/platform-node/NodeServices"
import * as Cause from "effect/Cause"
import * as CliConfig from "effect/cli/CliConfig"
import * as CliError from "effect/cli/CliError"
import * as CliOutput from "effect/cli/CliOutput"
import * as Command from "effect/cli/Command"
import * as GlobalFlag from "effect/cli/GlobalFlag"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import * as Runtime from "effect/Runtime"
import { constants } from "node:os"
import { summary } from "../report/print.ts"
import { check, explain, graph, run } from "./commands.ts"
import { compare } from "./compare/command.ts"
import { codes, Quit } from "./exit.ts"
import { migrate } from "./migrate.ts"
import { ownVersion } from "./requirements.ts"
import { runs } from "./runs.ts"
import { schedules } from "./schedules.ts"
import { Screen, takeScreen } from "./screen.ts"
import { ui } from "./ui.ts"
import { worker } from "./worker.ts"

const switchyard = Command.make("switchyard").pipe(
  Command.withDescription("Run, explain, draw, compare and inspect workflows and policies."),
  Command.withSubcommands([run, explain, graph, check, compare, worker, runs, schedules, ui, migrate])
)

const presenter = (screen: Screen): CliOutput.Presenter => ({
  present: (event) =>
    Effect.sync(() => {
      if (event._tag === "Version") return screen.print(event.version)
      if (event._tag === "Help") return screen.print(CliOutput.defaultFormatter().formatHelpDoc(event.helpDoc))
      // Only the first error is shown. The rest mostly follow from it, and for `-dpostgres://...` would reveal the password.
      screen.note(`switchyard: ${event.errors[0]!.message}\nSee "${event.commandPath.join(" ")} --help".`)
    })
})

const codeOf = (screen: Screen, exit: Exit.Exit<unknown, unknown>): number => {
  if (Exit.isSuccess(exit)) return codes.done
  const error = Cause.squash(exit.cause)
  if (error instanceof Quit) {
    if (error.reason !== undefined) screen.note(`switchyard: ${error.reason}`)
    return error.code
  }
  if (CliError.isCliError(error)) return error._tag === "ShowHelp" && error.errors.length === 0 ? 0 : codes.notStarted
  if (!Cause.hasInterruptsOnly(exit.cause)) screen.note(`switchyard: ${summary(error)}`)
  return codes.failed
}

/** Runs the command, and ends the process even if the user's module keeps a timer or a socket open. */
export const main = (): void => {
  const screen = takeScreen()
  const builtIns = [GlobalFlag.Help, GlobalFlag.Version, GlobalFlag.LogLevel]
  const program = Effect.provide(Command.run(switchyard, { version: ownVersion() }), [
    NodeServices.layer,
    Layer.succeed(Screen, screen),
    CliConfig.layer({ builtIns }),
    CliOutput.layerPresenter(presenter(screen))
  ])

  // Not `NodeRuntime.runMain`: it has no way out of an undo that hangs, and it exits before the output is written.
  Runtime.makeRunMain(({ fiber }) => {
    let stopped: { readonly code: number; readonly at: number } | undefined
    const stop = (code: number): void => {
      if (stopped !== undefined) return
      stopped = { code, at: performance.now() }
      setTimeout(() => screen.note("Still stopping. Ctrl-C again leaves at once, with the rest not undone."), 2000)
      fiber.interruptUnsafe()
    }
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
      process.on(signal, () => {
        // One Ctrl-C arrives twice under npx, which passes it on.
        if (signal === "SIGINT" && stopped && performance.now() - stopped.at > 1000) process.exit(stopped.code)
        stop(128 + constants.signals[signal])
      })
    }
    process.on("uncaughtException", (error) => {
      screen.note(`switchyard: An error was thrown outside any run: ${error?.stack ?? summary(error)}`)
      stop(codes.failed)
    })
    fiber.addObserver((exit) => {
      const code = codeOf(screen, exit)
      screen.flush(() => {
        const broken = screen.broken()
        if (broken === undefined) return process.exit(stopped?.code ?? code)
        if (broken.code === "EPIPE" || broken.code === "ECONNRESET") process.exit(stopped?.code ?? codes.outputClosed)
        screen.note(`switchyard: Stopped, because the output could not be written: ${broken.message}`)
        screen.flush(() => process.exit(codes.failed))
      })
    })
  })(program, { disableErrorReporting: true })
}
