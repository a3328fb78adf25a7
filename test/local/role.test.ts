import { expect, test } from 'vitest'
import { Role } from '../../lib/local/template/role.js'

const role = new Role([
  { Effect: 'Allow', Action: ['s3:Get*', 's3:PutObject'], Resource: 'arn:aws:s3:::my.bucket/jobs/*' },
  { Effect: 'Deny', Action: '*', Resource: 'arn:aws:s3:::my.bucket/jobs/?/locked' },
])

test.each([
  ['s3:GetObject', 'my.bucket/jobs/1/a\nb', true],
  ['S3:putobject', 'my.bucket/jobs/1', true],
  ['s3:PutObjectAcl', 'my.bucket/jobs/1', false],
  ['s3:GetObject', 'my.bucket/Jobs/1', false],
  ['s3:GetObject', 'my-bucket/jobs/1', false],
  ['s3:GetObject', 'my.bucket/jobs/1/locked', false],
])('%s on %j: %s', (action, resource, allowed) => {
  expect(role.allows(action, `arn:aws:s3:::${resource}`)).toBe(allowed)
})

test('refuses a statement that it cannot judge', () => {
  expect(() => new Role([{ Effect: 'Allow', Action: '*', Resource: '*', Condition: {} }])).toThrow('Condition')
})
