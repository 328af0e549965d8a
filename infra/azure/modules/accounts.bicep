// The entries of sources and destinations, with their defaults filled in.

@export()
@description('What the app may do in an account.')
type account = {
  id: string
  isSource: bool
  containers: string[]
  write: bool
  tags: bool
  files: bool
  changeFeed: bool
  signs: bool
}

@export()
func accountOf(entry object, isSource bool) account => {
  id: entry.id
  isSource: isSource
  containers: entry.?containers ?? []
  write: entry.?write ?? !isSource
  tags: entry.?tags ?? false
  files: entry.?files ?? false
  changeFeed: entry.?changeFeed ?? false
  // A replica is the source of its copy into a history.
  signs: isSource || (entry.?history ?? false)
}

@export()
@description('A source whose events are wanted, or a custom topic with the results of scans.')
type watchedSource = {
  id: string
  containers: string[]
  events: string[]
  topic: string
  topicExists: bool
  ofScans: bool
}

@export()
func watchedOf(entry object, knownTopic string) watchedSource => {
  id: entry.id
  containers: entry.?containers ?? []
  events: entry.?events ?? ['BlobCreated', 'BlobDeleted', 'BlobRenamed', 'BlobTierChanged', 'DirectoryDeleted', 'DirectoryRenamed']
  topic: empty(knownTopic) ? '${split(entry.id, '/')[8]}-events' : knownTopic
  topicExists: !empty(knownTopic)
  ofScans: false
}

@export()
func scansOf(topicId string) watchedSource => {
  id: topicId
  containers: []
  events: []
  topic: split(topicId, '/')[8]
  topicExists: true
  ofScans: true
}
