export type { Ticket } from "./slots.ts"
