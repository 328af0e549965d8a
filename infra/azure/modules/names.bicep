@export()
@description('The names of the deployment\'s own resources. All that are not listed have the app\'s.')
type ownNames = {
  app: string
  storage: string
  deadLetterStorage: string
  packageContainer: string
  checkpointContainer: string
  runContainer: string
  deadLetterContainer: string
  queue: string
  failedQueue: string
  poisonQueue: string
  @description('Empty, as its poison queue is, where it can have no name.')
  bulkQueue: string
  bulkPoisonQueue: string
  @description('Empty for none.')
  resultsQueue: string
  replyQueues: string[]
}
