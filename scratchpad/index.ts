// A playground: change anything, then `npm run scratch`.
import { Effect } from "effect"
import { Workflow } from "effect-switchyard"

const trip = Workflow.make<{ city: string; budget: number }>("Trip")
  .step("flight", (p) => Effect.as(Effect.log(`Booked a flight to ${p.city}`), { flight: 300 }), {
    undo: () => Effect.log("Cancelled the flight")
  })
  .step("hotel", (p) => (p.budget - p.flight >= 200 ? Effect.succeed({ hotel: 200 }) : Effect.fail("over budget")))
  .returning((p) => p.flight + p.hotel)

console.log(await Effect.runPromiseExit(trip.run({ city: "Lisbon", budget: 400 })))
