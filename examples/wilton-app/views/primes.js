import { Channel, DelayedResponse } from 'sluice-server/wilton'

/** Hands the question to the worker thread, with the handle that lets it answer. */
export async function GET(req) {
  const below = Number(req.query('below', '100'))
  if (!(Number.isInteger(below) && below >= 0 && below <= 1e8)) {
    req.sendResponse(
      { error: 'below must be a whole number from 0 to 100000000' },
      { meta: { statusCode: 400 } },
    )
    return
  }
  const questions = await Channel.lookup('questions')
  const handle = req.sendResponseLater()
  if (await questions.offer({ handle, below })) return
  await new DelayedResponse(handle).send(
    { error: 'Too many questions at once' },
    { meta: { statusCode: 503 } },
  )
}
