/** wilton's optional last argument. With one, an error goes to it and is not thrown. */
export type Callback<Result> = (error: Error | null, result?: Result) => void

export function report<Result>(callback: Callback<Result> | undefined, work: () => Result): Result {
  if (typeof callback !== 'function') return work()
  let result: Result
  try {
    result = work()
  } catch (error) {
    callback(error as Error)
    return undefined as Result
  }
  callback(null, result)
  return result
}

export function reportLater<Result>(
  callback: Callback<Result> | undefined,
  work: () => Promise<Result>,
): Promise<Result> {
  const working = (async (): Promise<Result> => work())()
  if (typeof callback !== 'function') return working
  return working.then(
    (result) => report(callback, () => result),
    (error: Error) => {
      callback(error)
      return undefined as Result
    },
  )
}

/** An optional argument and the callback after it, which may also stand in its place. */
export function withCallback<Value, Result>(
  value: Value | Callback<Result> | undefined,
  callback: Callback<Result> | undefined,
): [Value | undefined, Callback<Result> | undefined] {
  if (typeof value === 'function') return [undefined, value as Callback<Result>]
  return [value ?? undefined, callback]
}
